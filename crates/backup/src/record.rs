//! What a backup holds once it is decrypted.
//!
//! ```text
//! Origin, then for each shard: Start, (Start | Put | Replace | Delete)*, End
//! ```

use std::io::Read;

use recipe_shield::Digest;
use recipe_trust::{ClusterId, Name, SHARDS_MAX};
use recipe_wire::kv::Deadline;
use recipe_wire::{KEY_BYTES_MAX, Malformed, Put, Reader, VALUE_BYTES_MAX};

use crate::stream::Opener;
use crate::{FileError, Pair};

const ORIGIN: u8 = 1;
const START: u8 = 2;
const PUT: u8 = 3;
const REPLACE: u8 = 4;
const DELETE: u8 = 5;
const END: u8 = 6;

const LENGTH_BYTES: usize = 4;
/// The longest pair, with room for its tag and numbers.
const RECORD_BYTES_MAX: usize = KEY_BYTES_MAX + VALUE_BYTES_MAX + 32;

/// The cluster that a backup was taken of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin {
    /// Its id.
    pub cluster: ClusterId,
    /// Its protocol.
    pub protocol: Name,
    /// How many shards it had.
    pub shards: usize,
}

/// A shard when its copy was complete.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    /// How many keys it had.
    pub keys: u64,
    /// No key had a higher version.
    pub version: u64,
    /// The time on the machine that took the backup.
    pub unix_ms: u64,
}

/// One step of a backup.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record<'a> {
    /// Opens the backup.
    Origin(Origin),
    /// Starts the copy of a shard, and voids any earlier attempt at it.
    Start,
    /// A key that has not changed since the start, and so has no earlier record.
    Put(Pair<'a>),
    /// A key that was written since the start.
    Replace(Pair<'a>),
    /// A key that was deleted since the start.
    Delete(&'a [u8]),
    /// Completes the copy of a shard.
    End(Moment),
}

impl<'a> Record<'a> {
    /// Appends the record, with its length before it.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len() + LENGTH_BYTES;
        out.resize(start, 0);
        match self {
            Self::Origin(Origin { cluster, protocol, shards }) => {
                out.push(ORIGIN);
                out.put_bytes(&cluster.0.0);
                out.put_bytes(protocol.as_str().as_bytes());
                out.put_number(*shards as u64);
            }
            Self::Start => out.push(START),
            Self::Put(pair) | Self::Replace(pair) => {
                out.push(if matches!(self, Self::Put(_)) { PUT } else { REPLACE });
                out.put_bytes(pair.key);
                out.put_bytes(pair.value);
                out.put_number(pair.deadline.0.wrapping_add(1));
            }
            Self::Delete(key) => {
                out.push(DELETE);
                out.put_bytes(key);
            }
            Self::End(Moment { keys, version, unix_ms }) => {
                out.push(END);
                [keys, version, unix_ms].into_iter().for_each(|&number| out.put_number(number));
            }
        }
        let length = u32::try_from(out.len() - start).expect("values are bounded");
        out[start - LENGTH_BYTES..start].copy_from_slice(&length.to_be_bytes());
    }

    /// Reads the next record into `buffer`, unless the stream has ended.
    pub(crate) fn read(
        stream: &mut Opener<'_, impl Read>,
        buffer: &'a mut Vec<u8>,
    ) -> Result<Option<Self>, FileError> {
        stream.read(LENGTH_BYTES, buffer)?;
        if buffer.is_empty() {
            return Ok(None);
        }
        let length = buffer.first_chunk().map(|&length| u32::from_be_bytes(length) as usize);
        let length = length.filter(|&length| length <= RECORD_BYTES_MAX);
        let length = length.ok_or_else(|| FileError::Malformed(stream.offset()))?;
        stream.read(length, buffer)?;
        let mut reader = Reader::new(buffer);
        match Self::decode(&mut reader) {
            Ok(record) if buffer.len() == length && reader.is_empty() => Ok(Some(record)),
            _ => Err(FileError::Malformed(stream.offset())),
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            ORIGIN => Self::Origin(origin(reader).ok_or(Malformed)?),
            START => Self::Start,
            PUT => Self::Put(pair(reader)?),
            REPLACE => Self::Replace(pair(reader)?),
            DELETE => Self::Delete(at_most(KEY_BYTES_MAX, reader)?),
            END => Self::End(Moment {
                keys: reader.number()?,
                version: reader.number()?,
                unix_ms: reader.number()?,
            }),
            _ => return Err(Malformed),
        })
    }
}

fn origin(reader: &mut Reader<'_>) -> Option<Origin> {
    let cluster = ClusterId(Digest(reader.bytes().ok()?.try_into().ok()?));
    let protocol = str::from_utf8(reader.bytes().ok()?).ok()?.parse().ok()?;
    let shards = usize::try_from(reader.number().ok()?).ok()?;
    (1..=SHARDS_MAX).contains(&shards).then_some(Origin { cluster, protocol, shards })
}

fn pair<'a>(reader: &mut Reader<'a>) -> Result<Pair<'a>, Malformed> {
    Ok(Pair {
        key: at_most(KEY_BYTES_MAX, reader)?,
        value: at_most(VALUE_BYTES_MAX, reader)?,
        deadline: Deadline(reader.number()?.wrapping_sub(1)),
    })
}

fn at_most<'a>(bytes_max: usize, reader: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    reader.bytes().ok().filter(|bytes| bytes.len() <= bytes_max).ok_or(Malformed)
}
