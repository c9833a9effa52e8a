//! The store's history, as far as a copy needs it.

use super::{Entry, Item, Run};
use crate::{Malformed, Put, Reader};

const START_OVER: u8 = 1;
const PUT: u8 = 2;
const DELETE: u8 = 3;

/// One page of [`super::Query::Changes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Changes<'a> {
    /// To be applied in this order: deletions by version, and then puts by version.
    pub changes: Run<'a, Change<'a>>,
    /// Where the next page starts. It means nothing to a store with another history.
    pub cursor: &'a [u8],
    /// The store's version at this read.
    pub version: u64,
    /// Whether the pages so far add up to exactly the state at this read. That includes keys that
    /// have expired and are not yet swept.
    pub complete: bool,
}

/// One step for a copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<'a> {
    /// Drop all that earlier pages gave. The first page starts with this.
    StartOver,
    /// A key has this value.
    Put(Entry<'a>),
    /// A key was deleted, which the copy may never have had.
    Delete {
        /// The key.
        key: &'a [u8],
        /// The version that the deletion took.
        version: u64,
    },
}

impl<'a> Item<'a> for Changes<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.changes.encode(out);
        out.put_bytes(self.cursor);
        out.put_number(self.version);
        self.complete.encode(out);
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(Self {
            changes: Run::decode(reader)?,
            cursor: reader.bytes()?,
            version: reader.number()?,
            complete: bool::decode(reader)?,
        })
    }
}

impl<'a> Item<'a> for Change<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::StartOver => out.push(START_OVER),
            Self::Put(entry) => {
                out.push(PUT);
                entry.encode(out);
            }
            Self::Delete { key, version } => {
                out.push(DELETE);
                out.put_bytes(key);
                out.put_number(version);
            }
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            START_OVER => Self::StartOver,
            PUT => Self::Put(Entry::decode(reader)?),
            DELETE => Self::Delete { key: reader.bytes()?, version: reader.number()? },
            _ => return Err(Malformed),
        })
    }
}
