//! What a client asks of the store.

use super::{Item, Run};
use crate::{Malformed, Put, Reader};

// Queries and commands share one range of tags, so neither parses as the other.
const GET: u8 = 1;
const SCAN: u8 = 2;
const PUT: u8 = 3;
const DELETE: u8 = 4;
const INCREMENT: u8 = 5;
const ATOMIC: u8 = 6;

const ALWAYS: u8 = 0;
const ABSENT: u8 = 1;
const VERSION: u8 = 2;

/// An operation that changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Query<'a> {
    /// Reads one key. The outcome is `Value` or `Absent`.
    Get {
        /// The key to read.
        key: &'a [u8],
    },
    /// Reads entries in key order. The outcome is `Page`.
    Scan {
        /// What the keys start with. One that is wider than the client's scope is narrowed to it.
        prefix: &'a [u8],
        /// The last key of the previous page.
        after: Option<&'a [u8]>,
        /// The most entries wanted, taken to be between 1 and [`super::PAGE_ENTRIES_MAX`].
        limit: u32,
    },
}

/// An operation that every replica applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command<'a> {
    /// Sets a key. The outcome is `Written` or `ConditionFailed`.
    Put {
        /// The key to set.
        key: &'a [u8],
        /// Its new value.
        value: &'a [u8],
        /// What must hold of the key.
        condition: Condition,
    },
    /// Removes a key. The outcome is `Deleted` or `ConditionFailed`.
    Delete {
        /// The key to remove.
        key: &'a [u8],
        /// What must hold of the key.
        condition: Condition,
    },
    /// Adds to a value that is a decimal `i64`. The outcome is `Counter`.
    Increment {
        /// The counter's key. An absent one counts as 0.
        key: &'a [u8],
        /// What to add.
        by: i64,
    },
    /// Makes all writes if all checks hold, and otherwise none. The outcome is `ConditionFailed`,
    /// or `Written` with the version of the last write.
    Atomic {
        /// What must hold before the first write.
        checks: Run<'a, Check<'a>>,
        /// The writes, which take consecutive versions in this order.
        writes: Run<'a, Write<'a>>,
    },
}

/// What must hold of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// Nothing.
    Always,
    /// It has no value.
    Absent,
    /// It has a value of this version.
    Version(u64),
}

/// One condition of a [`Command::Atomic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Check<'a> {
    /// The key to look at.
    pub key: &'a [u8],
    /// What must hold of it.
    pub condition: Condition,
}

/// One write of a [`Command::Atomic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Write<'a> {
    /// Sets a key.
    Put {
        /// The key to set.
        key: &'a [u8],
        /// Its new value.
        value: &'a [u8],
    },
    /// Removes a key.
    Delete {
        /// The key to remove.
        key: &'a [u8],
    },
}

impl Condition {
    /// Whether a key with this version, or with no value, meets the condition.
    #[inline]
    pub fn holds(self, version: Option<u64>) -> bool {
        match self {
            Self::Always => true,
            Self::Absent => version.is_none(),
            Self::Version(wanted) => version == Some(wanted),
        }
    }
}

impl<'a> Item<'a> for Query<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Get { key } => {
                out.push(GET);
                out.put_bytes(key);
            }
            Self::Scan { prefix, after, limit } => {
                out.push(SCAN);
                out.put_bytes(prefix);
                after.is_some().encode(out);
                if let Some(after) = after {
                    out.put_bytes(after);
                }
                limit.encode(out);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            GET => Self::Get { key: reader.bytes()? },
            SCAN => Self::Scan {
                prefix: reader.bytes()?,
                after: if bool::decode(reader)? { Some(reader.bytes()?) } else { None },
                limit: u32::decode(reader)?,
            },
            _ => return Err(Malformed),
        })
    }
}

impl<'a> Item<'a> for Command<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Put { key, value, condition } => {
                Write::Put { key, value }.encode(out);
                condition.encode(out);
            }
            Self::Delete { key, condition } => {
                Write::Delete { key }.encode(out);
                condition.encode(out);
            }
            Self::Increment { key, by } => {
                out.push(INCREMENT);
                out.put_bytes(key);
                by.encode(out);
            }
            Self::Atomic { checks, writes } => {
                out.push(ATOMIC);
                checks.encode(out);
                writes.encode(out);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            PUT => Self::Put {
                key: reader.bytes()?,
                value: reader.bytes()?,
                condition: Condition::decode(reader)?,
            },
            DELETE => Self::Delete { key: reader.bytes()?, condition: Condition::decode(reader)? },
            INCREMENT => Self::Increment { key: reader.bytes()?, by: i64::decode(reader)? },
            ATOMIC => Self::Atomic { checks: Run::decode(reader)?, writes: Run::decode(reader)? },
            _ => return Err(Malformed),
        })
    }
}

impl Item<'_> for Condition {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Always => out.push(ALWAYS),
            Self::Absent => out.push(ABSENT),
            Self::Version(version) => {
                out.push(VERSION);
                out.put_number(version);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            ALWAYS => Self::Always,
            ABSENT => Self::Absent,
            VERSION => Self::Version(reader.number()?),
            _ => return Err(Malformed),
        })
    }
}

impl<'a> Item<'a> for Check<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self.key);
        self.condition.encode(out);
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(Self { key: reader.bytes()?, condition: Condition::decode(reader)? })
    }
}

impl<'a> Item<'a> for Write<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Put { key, value } => {
                out.push(PUT);
                out.put_bytes(key);
                out.put_bytes(value);
            }
            Self::Delete { key } => {
                out.push(DELETE);
                out.put_bytes(key);
            }
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            PUT => Self::Put { key: reader.bytes()?, value: reader.bytes()? },
            DELETE => Self::Delete { key: reader.bytes()? },
            _ => return Err(Malformed),
        })
    }
}
