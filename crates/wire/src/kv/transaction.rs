//! The parts of a transaction.

use super::tag::{CHANGES, COUNT, GET, GROUP, INSPECT, KEYS, SCAN, TRANSACTION};
use super::{Command, Item, Query, Run, STEPS_MAX};
use crate::{Malformed, Put, Reader};

/// What [`Query::Inspect`] found, which must still be so.
///
/// The watch of a missing key fails if the key came and went meanwhile. Rarely it also fails
/// because another key did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Watch<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The version in the outcome.
    pub version: u64,
    /// Whether the outcome was `Facts` rather than `Missing`.
    pub existed: bool,
}

/// Any operation but a group, a transaction or [`Query::Changes`], whose answer differs between
/// replicas. It is encoded as the operation itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// A read, which sees the steps before it.
    Query(Query<'a>),
    /// A change.
    Command(Command<'a>),
}

impl<'a> Step<'a> {
    pub(super) fn decode_run(reader: &mut Reader<'a>) -> Result<Run<'a, Self>, Malformed> {
        Run::parse_at_most(reader.bytes()?, STEPS_MAX)
    }
}

impl<'a> Item<'a> for Step<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Query(query) => query.encode(out),
            Self::Command(command) => command.encode(out),
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        match *reader.rest().first().ok_or(Malformed)? {
            GROUP | TRANSACTION | CHANGES => Err(Malformed),
            GET | SCAN | KEYS | INSPECT | COUNT => Query::decode(reader).map(Self::Query),
            _ => Command::decode(reader).map(Self::Command),
        }
    }
}

impl<'a> Item<'a> for Watch<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self.key);
        out.put_number(self.version);
        self.existed.encode(out);
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Ok(Self { key: reader.bytes()?, version: reader.number()?, existed: bool::decode(reader)? })
    }
}
