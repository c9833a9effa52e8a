//! What the store answers.

use super::{Changes, Deadline, Item, Refusal, Run};
use crate::{Malformed, Put, Reader};

const ABSENT: u8 = 1;
const VALUE: u8 = 2;
const WRITTEN: u8 = 3;
const DELETED: u8 = 4;
const COUNTER: u8 = 5;
const PAGE: u8 = 6;
const CONDITION_FAILED: u8 = 7;
const REFUSED: u8 = 8;
const FACTS: u8 = 9;
const MISSING: u8 = 10;
const GROUP: u8 = 11;
const CHANGES: u8 = 12;

/// The length of a page or group is written last, so it has a fixed, little-endian width.
const LENGTH_BYTES: usize = 4;

/// The answer to one operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome<'a> {
    /// The key has no value.
    Absent,
    /// The key has a value.
    Value {
        /// The version of the write that set it.
        version: u64,
        /// The value.
        value: &'a [u8],
    },
    /// The write was made.
    Written {
        /// The version that it took.
        version: u64,
    },
    /// The key now has no value.
    Deleted {
        /// Whether it had one.
        existed: bool,
    },
    /// A number.
    Counter {
        /// The sum, length or count.
        value: i64,
    },
    /// A part of a scan.
    Page {
        /// The entries, in key order.
        entries: Run<'a, Entry<'a>>,
        /// Whether the scan goes on after the last of them.
        more: bool,
    },
    /// A condition did not hold, and nothing changed.
    ConditionFailed {
        /// Which check or watch failed first; 0 for any other command.
        index: u32,
    },
    /// The operation was refused, and nothing changed.
    Refused(Refusal),
    /// The inspected key has a value.
    Facts {
        /// The key's version.
        version: u64,
        /// The length of its value.
        value_bytes: u32,
        /// When it expires.
        deadline: Deadline,
    },
    /// The inspected key has no value.
    Missing {
        /// The store's version, from which the key can be watched.
        version: u64,
    },
    /// The steps of a group or transaction were taken.
    Group {
        /// A run of one outcome for each. It is not yet parsed, so that decoding never recurses.
        outcomes: &'a [u8],
    },
    /// A part of the store's history.
    Changes(Changes<'a>),
}

/// A key with its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The version of the write that set the value.
    pub version: u64,
    /// When the key expires.
    pub deadline: Deadline,
    /// The value.
    pub value: &'a [u8],
}

impl Outcome<'_> {
    /// Appends an [`Outcome::Value`] up to the bytes of its value, which the caller appends.
    #[inline]
    pub fn begin_value(version: u64, value_bytes: usize, out: &mut Vec<u8>) {
        out.push(VALUE);
        out.put_number(version);
        out.put_number(value_bytes as u64);
    }
}

impl Entry<'_> {
    /// Appends an entry up to the bytes of its value, which the caller appends.
    #[inline]
    pub fn begin(
        key: &[u8],
        version: u64,
        deadline: Deadline,
        value_bytes: usize,
        out: &mut Vec<u8>,
    ) {
        out.put_bytes(key);
        out.put_number(version);
        deadline.encode(out);
        out.put_number(value_bytes as u64);
    }
}

/// Encodes an [`Outcome::Page`] around entries that the caller appends.
#[must_use = "a page is not whole until it is finished"]
pub struct PageWriter {
    entries_start: usize,
}

impl PageWriter {
    /// Appends what precedes the entries.
    pub fn begin(out: &mut Vec<u8>) -> Self {
        Self { entries_start: open(PAGE, out) }
    }

    /// Ends the page after the entries appended so far.
    pub fn finish(self, more: bool, out: &mut Vec<u8>) {
        close(self.entries_start, out);
        more.encode(out);
    }
}

/// Encodes an [`Outcome::Group`] around outcomes that the caller appends.
#[must_use = "a group is not whole until it is finished"]
pub struct GroupWriter {
    outcomes_start: usize,
}

impl GroupWriter {
    /// Appends what precedes the outcomes.
    pub fn begin(out: &mut Vec<u8>) -> Self {
        Self { outcomes_start: open(GROUP, out) }
    }

    /// Ends the group after the outcomes appended so far.
    pub fn finish(self, out: &mut [u8]) {
        close(self.outcomes_start, out);
    }
}

/// Leaves room for a length, and returns where the bytes that it counts begin.
fn open(tag: u8, out: &mut Vec<u8>) -> usize {
    out.push(tag);
    out.extend_from_slice(&[0; LENGTH_BYTES]);
    out.len()
}

fn close(start: usize, out: &mut [u8]) {
    let length = u32::try_from(out.len() - start).expect("replies are bounded");
    out[start - LENGTH_BYTES..start].copy_from_slice(&length.to_le_bytes());
}

fn enclosed<'a>(reader: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    let (length, rest) = reader.rest().split_first_chunk().ok_or(Malformed)?;
    let length = u32::from_le_bytes(*length) as usize;
    let (inside, rest) = rest.split_at_checked(length).ok_or(Malformed)?;
    *reader = Reader::new(rest);
    Ok(inside)
}

impl<'a> Item<'a> for Outcome<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Absent => out.push(ABSENT),
            Self::Value { version, value } => {
                Self::begin_value(version, value.len(), out);
                out.extend_from_slice(value);
            }
            Self::Written { version } => {
                out.push(WRITTEN);
                out.put_number(version);
            }
            Self::Deleted { existed } => {
                out.push(DELETED);
                existed.encode(out);
            }
            Self::Counter { value } => {
                out.push(COUNTER);
                value.encode(out);
            }
            Self::Page { entries, more } => {
                let page = PageWriter::begin(out);
                out.extend_from_slice(entries.as_bytes());
                page.finish(more, out);
            }
            Self::ConditionFailed { index } => {
                out.push(CONDITION_FAILED);
                index.encode(out);
            }
            Self::Refused(refusal) => {
                out.push(REFUSED);
                refusal.encode(out);
            }
            Self::Facts { version, value_bytes, deadline } => {
                out.push(FACTS);
                out.put_number(version);
                value_bytes.encode(out);
                deadline.encode(out);
            }
            Self::Missing { version } => {
                out.push(MISSING);
                out.put_number(version);
            }
            Self::Group { outcomes } => {
                let group = GroupWriter::begin(out);
                out.extend_from_slice(outcomes);
                group.finish(out);
            }
            Self::Changes(changes) => {
                out.push(CHANGES);
                changes.encode(out);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            ABSENT => Self::Absent,
            VALUE => Self::Value { version: reader.number()?, value: reader.bytes()? },
            WRITTEN => Self::Written { version: reader.number()? },
            DELETED => Self::Deleted { existed: bool::decode(reader)? },
            COUNTER => Self::Counter { value: i64::decode(reader)? },
            PAGE => {
                Self::Page { entries: Run::parse(enclosed(reader)?)?, more: bool::decode(reader)? }
            }
            CONDITION_FAILED => Self::ConditionFailed { index: u32::decode(reader)? },
            REFUSED => Self::Refused(Refusal::decode(reader)?),
            FACTS => Self::Facts {
                version: reader.number()?,
                value_bytes: u32::decode(reader)?,
                deadline: Deadline::decode(reader)?,
            },
            MISSING => Self::Missing { version: reader.number()? },
            GROUP => Self::Group { outcomes: enclosed(reader)? },
            CHANGES => Self::Changes(Changes::decode(reader)?),
            _ => return Err(Malformed),
        })
    }
}

impl<'a> Item<'a> for Entry<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        Self::begin(self.key, self.version, self.deadline, self.value.len(), out);
        out.extend_from_slice(self.value);
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(Self {
            key: reader.bytes()?,
            version: reader.number()?,
            deadline: Deadline::decode(reader)?,
            value: reader.bytes()?,
        })
    }
}
