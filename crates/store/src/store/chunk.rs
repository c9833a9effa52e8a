//! The layout of a transfer: a chunk is the cursor that it answers, then a run of records.

use recipe_wire::kv::{Deadline, Entry, Item, Run};
use recipe_wire::{KEY_BYTES_MAX, Malformed, Put, Reader, VALUE_BYTES_MAX};

use super::departures::MARKS;
use crate::Usage;

const RESTART: u8 = 1;
const DELETION: u8 = 2;
const REVISION: u8 = 3;
const ENTRY: u8 = 4;
const PARTIAL: u8 = 5;
const COMPLETE: u8 = 6;
const DEPARTURE: u8 = 7;
const CLOCK: u8 = 8;

/// No store counts this far, and refusing more keeps the counter from overflowing.
const REVISION_MAX: u64 = u64::MAX / 2;

/// What a copy holds. The default is that of a copy that holds nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Cursor {
    /// The copy needs the entries with a greater version.
    pub after: u64,
    /// The copy needs the deletions with a greater revision.
    pub deletions_after: u64,
}

/// One step for the receiver, after which its cursor is again true.
#[derive(Clone, Copy)]
pub enum Record<'a> {
    /// Drop everything, and follow deletions from this revision on.
    Restart(u64),
    /// A key was deleted.
    Deletion { revision: u64, key: &'a [u8] },
    /// There was no other deletion up to this revision.
    Revision(u64),
    /// The next entry in version order.
    Entry(Entry<'a>),
    /// One of the marks of removed keys, which go with the last chunk.
    Departure { class: u32, version: u64 },
    /// The store's time and each seat's reading, which go with the last chunk.
    Clock { unix_ms: u64, readings: Run<'a, u64> },
    /// Ends a chunk that is not the last.
    Partial,
    /// Ends the last chunk, with what the receiver must now hold.
    Complete(Usage),
}

impl Record<'_> {
    /// Appends a [`Record::Entry`] up to the bytes of its value, which the caller appends.
    pub fn begin_entry(
        key: &[u8],
        version: u64,
        deadline: Deadline,
        value_bytes: usize,
        out: &mut Vec<u8>,
    ) {
        out.push(ENTRY);
        Entry::begin(key, version, deadline, value_bytes, out);
    }

    fn is_end(&self) -> bool {
        matches!(self, Self::Partial | Self::Complete(_))
    }

    fn is_within_limits(&self) -> bool {
        match *self {
            Self::Restart(revision) | Self::Revision(revision) => revision <= REVISION_MAX,
            Self::Deletion { revision, key } => {
                revision <= REVISION_MAX && key.len() <= KEY_BYTES_MAX
            }
            Self::Entry(Entry { key, value, .. }) => {
                key.len() <= KEY_BYTES_MAX && value.len() <= VALUE_BYTES_MAX
            }
            Self::Departure { class, .. } => (class as usize) < MARKS,
            Self::Clock { .. } | Self::Partial | Self::Complete(_) => true,
        }
    }
}

/// Checks the whole of a chunk, and splits it into its cursor and its records.
pub fn parse(chunk: &[u8]) -> Result<(Cursor, Run<'_, Record<'_>>), Malformed> {
    let mut reader = Reader::new(chunk);
    let cursor = Cursor::decode(&mut reader)?;
    let records = Run::parse(reader.rest())?;
    let mut rest = records;
    if rest.any(|record: Record<'_>| record.is_end()) && rest.next().is_none() {
        Ok((cursor, records))
    } else {
        Err(Malformed)
    }
}

impl Item<'_> for Cursor {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_number(self.after);
        out.put_number(self.deletions_after);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { after: reader.number()?, deletions_after: reader.number()? })
    }
}

impl<'a> Item<'a> for Record<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Restart(revision) => {
                out.push(RESTART);
                out.put_number(revision);
            }
            Self::Deletion { revision, key } => {
                out.push(DELETION);
                out.put_number(revision);
                out.put_bytes(key);
            }
            Self::Revision(revision) => {
                out.push(REVISION);
                out.put_number(revision);
            }
            Self::Entry(entry) => {
                out.push(ENTRY);
                entry.encode(out);
            }
            Self::Departure { class, version } => {
                out.push(DEPARTURE);
                class.encode(out);
                out.put_number(version);
            }
            Self::Clock { unix_ms, readings } => {
                out.push(CLOCK);
                out.put_number(unix_ms);
                readings.encode(out);
            }
            Self::Partial => out.push(PARTIAL),
            Self::Complete(usage) => {
                out.push(COMPLETE);
                out.put_number(usage.entries);
                out.put_number(usage.used_bytes);
            }
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        let record = match reader.byte()? {
            RESTART => Self::Restart(reader.number()?),
            DELETION => Self::Deletion { revision: reader.number()?, key: reader.bytes()? },
            REVISION => Self::Revision(reader.number()?),
            ENTRY => Self::Entry(Entry::decode(reader)?),
            DEPARTURE => Self::Departure { class: u32::decode(reader)?, version: reader.number()? },
            CLOCK => Self::Clock { unix_ms: reader.number()?, readings: Run::decode(reader)? },
            PARTIAL => Self::Partial,
            COMPLETE => {
                Self::Complete(Usage { entries: reader.number()?, used_bytes: reader.number()? })
            }
            _ => return Err(Malformed),
        };
        record.is_within_limits().then_some(record).ok_or(Malformed)
    }
}
