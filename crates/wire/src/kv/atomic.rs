//! Conditions on versions, and the parts of an atomic command.

use super::Item;
use super::tag::{DELETE, PUT};
use crate::{Malformed, Put, Reader};

const ALWAYS: u8 = 0;
const ABSENT: u8 = 1;
const VERSION: u8 = 2;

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

/// One condition of a [`super::Command::Atomic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Check<'a> {
    /// The key to look at.
    pub key: &'a [u8],
    /// What must hold of it.
    pub condition: Condition,
}

/// One write of a [`super::Command::Atomic`].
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
