//! What ABD's replicas say to each other. Lists are runs of [`Cell`]s, read without allocating.

use recipe_wire::registers::{Stamp, Sweeps};
use recipe_wire::{Malformed, Put, Reader};
use serde::{Deserialize, Serialize};

use super::sweep;

/// Where a run of cells or verdicts stops, unless its first item alone is larger.
pub const RUN_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct RoundId {
    /// Rises with each operation of a coordinator.
    pub operation: u64,
    pub round: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Message<'a> {
    Ask {
        epoch: u64,
        id: RoundId,
        #[serde(borrow)]
        ask: Ask<'a>,
    },
    /// With the acceptor's clock, which is all that a write's first round needs.
    Tell {
        id: RoundId,
        clock: u64,
        tell: Tell<'a>,
    },
    Sweep(sweep::Message<'a>),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Ask<'a> {
    /// Cells with the coordinator's stamps and no values.
    Query(#[serde(with = "serde_bytes")] &'a [u8]),
    /// Cells to merge.
    Store(#[serde(with = "serde_bytes")] &'a [u8]),
    List {
        prefix: &'a [u8],
        after: Option<&'a [u8]>,
        limit: u32,
    },
}

#[derive(Serialize, Deserialize)]
pub enum Tell<'a> {
    /// A [`Verdict`] for each of the query's first cells.
    Verdicts(#[serde(with = "serde_bytes")] &'a [u8]),
    Stored,
    /// Cells without values, in order of key.
    Listing {
        #[serde(with = "serde_bytes")]
        cells: &'a [u8],
        more: bool,
        /// What is missing from them because it was swept.
        sweeps: Sweeps,
    },
}

/// A register's contents, or only its stamp.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub key: &'a [u8],
    pub stamp: Stamp,
    pub value: Option<&'a [u8]>,
}

impl<'a> Cell<'a> {
    pub fn keys(cells: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        Self::run(cells).map_while(Result::ok).map(|cell| cell.key)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self.key);
        encode_contents(self.stamp, self.value, out);
    }

    pub fn run(bytes: &'a [u8]) -> impl Iterator<Item = Result<Self, Malformed>> {
        run(bytes, |reader| {
            let key = reader.bytes()?;
            decode_contents(reader).map(|(stamp, value)| Self { key, stamp, value })
        })
    }
}

/// How an acceptor's register compares with the stamp in a query. Only a newer value is sent.
#[derive(Clone, Copy)]
pub enum Verdict<'a> {
    Same,
    Older,
    Newer(Stamp, Option<&'a [u8]>),
    /// The acceptor's value is newer but was destroyed, so it has no say.
    Lost,
}

impl<'a> Verdict<'a> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Same => out.push(0),
            Self::Older => out.push(1),
            Self::Lost => out.push(2),
            Self::Newer(stamp, value) => {
                out.push(3);
                encode_contents(stamp, value, out);
            }
        }
    }

    pub fn run(bytes: &'a [u8]) -> impl Iterator<Item = Result<Self, Malformed>> {
        run(bytes, |reader| match reader.byte()? {
            0 => Ok(Self::Same),
            1 => Ok(Self::Older),
            2 => Ok(Self::Lost),
            3 => decode_contents(reader).map(|(stamp, value)| Self::Newer(stamp, value)),
            _ => Err(Malformed),
        })
    }
}

fn run<'a, T>(
    bytes: &'a [u8],
    decode: impl Fn(&mut Reader<'a>) -> Result<T, Malformed>,
) -> impl Iterator<Item = Result<T, Malformed>> {
    let mut reader = Reader::new(bytes);
    std::iter::from_fn(move || (!reader.is_empty()).then(|| decode(&mut reader)))
}

fn encode_contents(stamp: Stamp, value: Option<&[u8]>, out: &mut Vec<u8>) {
    out.put_number(stamp.counter);
    out.put_number(stamp.writer);
    out.push(u8::from(value.is_some()));
    if let Some(value) = value {
        out.put_bytes(value);
    }
}

fn decode_contents<'a>(reader: &mut Reader<'a>) -> Result<(Stamp, Option<&'a [u8]>), Malformed> {
    let stamp = Stamp { counter: reader.number()?, writer: reader.number()? };
    Ok((stamp, if reader.byte()? == 1 { Some(reader.bytes()?) } else { None }))
}
