//! Operations that only read.

use super::tag::{CHANGES, COUNT, GET, GROUP, INSPECT, KEYS, SCAN};
use super::{Item, Run, Step};
use crate::{Malformed, Put, Reader};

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
    /// A [`Query::Scan`] whose entries may have empty values.
    Keys {
        /// What the keys start with.
        prefix: &'a [u8],
        /// The last key of the previous page.
        after: Option<&'a [u8]>,
        /// The most entries wanted.
        limit: u32,
    },
    /// Reads all about a key but its value. The outcome is `Facts` or `Missing`.
    Inspect {
        /// The key to look at.
        key: &'a [u8],
    },
    /// Counts the keys in the client's scope. The outcome is `Counter`.
    Count,
    /// Answers several queries from one state. The outcome is `Group`.
    Group {
        /// At most [`super::STEPS_MAX`] queries, none of them a group.
        queries: Run<'a, Query<'a>>,
    },
    /// Reads what has changed. Only a client without a scope may. The outcome is `Changes`.
    Changes {
        /// From the previous outcome, or empty to start.
        cursor: &'a [u8],
    },
}

impl<'a> Item<'a> for Query<'a> {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Get { key } => {
                out.push(GET);
                out.put_bytes(key);
            }
            Self::Scan { prefix, after, limit } | Self::Keys { prefix, after, limit } => {
                out.push(if matches!(self, Self::Scan { .. }) { SCAN } else { KEYS });
                out.put_bytes(prefix);
                after.encode(out);
                limit.encode(out);
            }
            Self::Inspect { key } => {
                out.push(INSPECT);
                out.put_bytes(key);
            }
            Self::Count => out.push(COUNT),
            Self::Group { queries } => {
                out.push(GROUP);
                queries.encode(out);
            }
            Self::Changes { cursor } => {
                out.push(CHANGES);
                out.put_bytes(cursor);
            }
        }
    }

    #[inline]
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            GET => Self::Get { key: reader.bytes()? },
            SCAN => Self::Scan {
                prefix: reader.bytes()?,
                after: Item::decode(reader)?,
                limit: u32::decode(reader)?,
            },
            KEYS => Self::Keys {
                prefix: reader.bytes()?,
                after: Item::decode(reader)?,
                limit: u32::decode(reader)?,
            },
            INSPECT => Self::Inspect { key: reader.bytes()? },
            COUNT => Self::Count,
            GROUP => Self::Group { queries: Run::parse(Step::decode_run(reader)?.as_bytes())? },
            CHANGES => Self::Changes { cursor: reader.bytes()? },
            _ => return Err(Malformed),
        })
    }
}
