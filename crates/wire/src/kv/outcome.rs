//! What the store answers.

use super::{Item, OPERATIONS_MAX, Run};
use crate::{KEY_BYTES_MAX, Malformed, Put, REQUEST_BYTES_MAX, Reader, VALUE_BYTES_MAX};

const ABSENT: u8 = 1;
const VALUE: u8 = 2;
const WRITTEN: u8 = 3;
const DELETED: u8 = 4;
const COUNTER: u8 = 5;
const PAGE: u8 = 6;
const CONDITION_FAILED: u8 = 7;
const REFUSED: u8 = 8;

const KEY_TOO_LONG: u8 = 1;
const VALUE_TOO_LONG: u8 = 2;
const FULL: u8 = 3;
const OUT_OF_SCOPE: u8 = 4;
const NOT_AN_INTEGER: u8 = 5;
const OVERFLOW: u8 = 6;
const MALFORMED: u8 = 7;
const NEEDS_ORDER: u8 = 8;

/// A page's length is written after its entries are, so it has a fixed, little-endian width.
const PAGE_LENGTH_BYTES: usize = 4;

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
    /// The increment was made.
    Counter {
        /// The sum.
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
        /// Which check of an atomic command failed first; 0 for any other command.
        index: u32,
    },
    /// The operation was refused, and nothing changed.
    Refused(Refusal),
}

/// A key with its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The version of the write that set the value.
    pub version: u64,
    /// The value.
    pub value: &'a [u8],
}

/// Why an operation was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// A key or prefix is over [`KEY_BYTES_MAX`].
    #[error("the key is over the limit of {} KiB", KEY_BYTES_MAX >> 10)]
    KeyTooLong,
    /// A value is over [`VALUE_BYTES_MAX`].
    #[error("the value is over the limit of {} MiB", VALUE_BYTES_MAX >> 20)]
    ValueTooLong,
    /// The write does not fit.
    #[error("the store is full: its capacity is {capacity_bytes} bytes; delete keys to make room")]
    Full {
        /// The cluster's configured capacity.
        capacity_bytes: u64,
    },
    /// The client may not touch the key.
    #[error("the key is outside the prefix that the credential allows")]
    OutOfScope,
    /// The value to increment is not the shortest decimal form of an `i64`.
    #[error("the value is not a signed 64-bit decimal integer")]
    NotAnInteger,
    /// The sum is not an `i64`.
    #[error("the result would overflow a signed 64-bit integer")]
    Overflow,
    /// The protocol keeps registers, which can only be read and overwritten.
    #[error("abd has no increments, conditions or atomic batches; use raft, chain or allconcur")]
    NeedsOrder,
    /// The body does not parse, or is too much for one request. This is the reply's only outcome.
    #[error(
        "the request is malformed, or over the limit of {OPERATIONS_MAX} operations or {} MiB",
        REQUEST_BYTES_MAX >> 20
    )]
    Malformed,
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
    pub fn begin(key: &[u8], version: u64, value_bytes: usize, out: &mut Vec<u8>) {
        out.put_bytes(key);
        out.put_number(version);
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
        out.push(PAGE);
        out.extend_from_slice(&[0; PAGE_LENGTH_BYTES]);
        Self { entries_start: out.len() }
    }

    /// Ends the page after the entries appended so far.
    pub fn finish(self, more: bool, out: &mut Vec<u8>) {
        let start = self.entries_start;
        let length = u32::try_from(out.len() - start).expect("pages are bounded");
        out[start - PAGE_LENGTH_BYTES..start].copy_from_slice(&length.to_le_bytes());
        more.encode(out);
    }
}

fn decode_page<'a>(reader: &mut Reader<'a>) -> Result<Outcome<'a>, Malformed> {
    let (length, rest) = reader.rest().split_first_chunk().ok_or(Malformed)?;
    let length = u32::from_le_bytes(*length) as usize;
    let (entries, rest) = rest.split_at_checked(length).ok_or(Malformed)?;
    *reader = Reader::new(rest);
    Ok(Outcome::Page { entries: Run::parse(entries)?, more: bool::decode(reader)? })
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
            PAGE => decode_page(reader)?,
            CONDITION_FAILED => Self::ConditionFailed { index: u32::decode(reader)? },
            REFUSED => Self::Refused(Refusal::decode(reader)?),
            _ => return Err(Malformed),
        })
    }
}

impl<'a> Item<'a> for Entry<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        Self::begin(self.key, self.version, self.value.len(), out);
        out.extend_from_slice(self.value);
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(Self { key: reader.bytes()?, version: reader.number()?, value: reader.bytes()? })
    }
}

impl Item<'_> for Refusal {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::KeyTooLong => out.push(KEY_TOO_LONG),
            Self::ValueTooLong => out.push(VALUE_TOO_LONG),
            Self::Full { capacity_bytes } => {
                out.push(FULL);
                out.put_number(capacity_bytes);
            }
            Self::OutOfScope => out.push(OUT_OF_SCOPE),
            Self::NotAnInteger => out.push(NOT_AN_INTEGER),
            Self::Overflow => out.push(OVERFLOW),
            Self::NeedsOrder => out.push(NEEDS_ORDER),
            Self::Malformed => out.push(MALFORMED),
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            KEY_TOO_LONG => Self::KeyTooLong,
            VALUE_TOO_LONG => Self::ValueTooLong,
            FULL => Self::Full { capacity_bytes: reader.number()? },
            OUT_OF_SCOPE => Self::OutOfScope,
            NOT_AN_INTEGER => Self::NotAnInteger,
            OVERFLOW => Self::Overflow,
            NEEDS_ORDER => Self::NeedsOrder,
            MALFORMED => Self::Malformed,
            _ => return Err(Malformed),
        })
    }
}
