//! What a client and a replica say once they have greeted each other.

use recipe_trust::{Address, Passport, Refusal};
use recipe_wire::{Malformed, Put, REQUEST_BYTES_MAX, Reader, decode, encode};
use serde::{Deserialize, Serialize};

/// A write's place in its session, by which a retry is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Attempt {
    /// The session, as the client table named it.
    pub session: u64,
    /// The write's number.
    pub sequence: u64,
    /// The client has finished with every lower number: none may be applied from now on.
    pub floor: u64,
    /// Whether an earlier attempt may have taken effect.
    pub is_retry: bool,
    /// Whether the answer is to be a [`Receipt`](recipe_trust::Receipt).
    pub wants_receipt: bool,
}

impl Attempt {
    /// Appends the three numbers, then the flags.
    pub fn encode(&self, out: &mut Vec<u8>) {
        for number in [self.session, self.sequence, self.floor] {
            out.put_number(number);
        }
        out.push(u8::from(self.is_retry) | u8::from(self.wants_receipt) << 1);
    }

    /// Reads what [`Attempt::encode`] wrote.
    pub fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let (session, sequence, floor) = (reader.number()?, reader.number()?, reader.number()?);
        let flags = reader.byte()?;
        Ok(Self {
            session,
            sequence,
            floor,
            is_retry: flags & 1 != 0,
            wants_receipt: flags & 2 != 0,
        })
    }
}

/// Which states may answer a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    /// One that a quorum confirms to be current.
    Confirmed,
    /// Also that of a replica that holds the lease.
    Leased,
    /// Any at or past this index.
    After(u64),
}

/// From a client. On the wire its id comes first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Request<'a> {
    /// A query for the state machine.
    Read(Freshness, &'a [u8]),
    /// A command for the state machine.
    Write(Attempt, &'a [u8]),
    /// Opens a session. The answer is its number.
    Open,
    /// An encoded [`Control`](crate::control::Control).
    Control(&'a [u8]),
}

impl<'a> Request<'a> {
    /// Appends the request.
    pub fn encode(&self, id: u64, out: &mut Vec<u8>) {
        out.put_number(id);
        let (tag, body) = match *self {
            Self::Read(Freshness::Confirmed, body) => (0, body),
            Self::Write(_, body) => (1, body),
            Self::Open => (2, &[][..]),
            Self::Control(body) => (3, body),
            Self::Read(Freshness::Leased, body) => (4, body),
            Self::Read(Freshness::After(_), body) => (5, body),
        };
        out.push(tag);
        match self {
            Self::Write(attempt, _) => attempt.encode(out),
            Self::Read(Freshness::After(index), _) => out.put_number(*index),
            Self::Read(..) | Self::Open | Self::Control(_) => {}
        }
        out.extend_from_slice(body);
    }

    /// Reads a request and its id.
    pub fn decode(bytes: &'a [u8]) -> Result<(u64, Self), Malformed> {
        let mut reader = Reader::new(bytes);
        let id = reader.number()?;
        let request = match reader.byte()? {
            0 => Self::Read(Freshness::Confirmed, reader.rest()),
            1 => Self::Write(Attempt::decode(&mut reader)?, reader.rest()),
            2 => Self::Open,
            3 => Self::Control(reader.rest()),
            4 => Self::Read(Freshness::Leased, reader.rest()),
            5 => Self::Read(Freshness::After(reader.number()?), reader.rest()),
            _ => return Err(Malformed),
        };
        if reader.rest().len() > REQUEST_BYTES_MAX { Err(Malformed) } else { Ok((id, request)) }
    }
}

/// Why a request has no answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Setback {
    /// This attempt had no effect, and another would fare no better.
    Refused(Refusal),
    /// This attempt had no effect. Try again, perhaps at another seat.
    Declined(Refusal),
    /// This attempt had no effect: the client table has dropped the session.
    Expired,
    /// This attempt may yet take effect. The leader changed, so try again at once.
    Interrupted,
    /// This attempt may yet take effect. It is overdue, so try another seat.
    Stalled,
}

/// Where the seats are, and which serve best. A replica sends it whenever it changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Directory {
    /// The roster's epoch.
    pub epoch: u64,
    /// The replica's, once the first authority has been replaced.
    pub passport: Option<Passport>,
    /// Every seat.
    pub seats: Vec<Address>,
    /// Where writes need no forwarding.
    pub writes: Option<Address>,
    /// Where reads need no forwarding.
    pub reads: Option<Address>,
}

/// From a replica.
#[derive(Clone, PartialEq, Eq)]
pub enum Reply<'a> {
    /// The request of this id is done, and saw no state past the index that follows.
    Answer(u64, u64, &'a [u8]),
    /// The request of this id is not.
    Setback(u64, Setback),
    /// News, unasked.
    Directory(Directory),
}

impl<'a> Reply<'a> {
    /// Appends the reply. An answer's body comes last, so more of it may be appended.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Answer(id, index, body) => {
                out.push(0);
                out.put_number(*id);
                out.put_number(*index);
                out.extend_from_slice(body);
            }
            Self::Setback(id, setback) => {
                out.push(1);
                out.put_number(*id);
                out.extend(encode(setback));
            }
            Self::Directory(directory) => {
                out.push(2);
                out.extend(encode(directory));
            }
        }
    }

    /// Reads a reply.
    pub fn decode(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        match reader.byte()? {
            0 => Ok(Self::Answer(reader.number()?, reader.number()?, reader.rest())),
            1 => Ok(Self::Setback(reader.number()?, decode(reader.rest())?)),
            2 => Ok(Self::Directory(decode(reader.rest())?)),
            _ => Err(Malformed),
        }
    }
}
