//! Keys as separate registers, for a protocol that orders each key's writes on their own.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use crate::kv::{Item, Refusal};
use crate::{Incarnation, Malformed, Put, Reader};

/// Orders the writes to a register. The default is that of a key never written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp {
    /// Above that of every write that ended before this one began.
    pub counter: u64,
    /// The incarnation that made it, which never uses a counter twice.
    pub writer: u64,
}

/// The register's stamp is known, but host memory no longer holds its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lost;

/// Registers whose stamps are trusted. A deleted one is a tombstone: a stamp without a value.
pub trait Registers {
    /// Hints that these keys, and perhaps their values, will soon be used.
    fn prefetch(&self, _keys: &mut dyn Iterator<Item = &[u8]>, _with_values: bool) {}

    /// The key's stamp.
    fn stamp(&self, key: &[u8]) -> Stamp;

    /// Whether the key has a value, lost or not.
    fn has_value(&self, key: &[u8]) -> bool;

    /// Whether contents with this stamp would be news, or would replace a lost value.
    fn needs(&self, key: &[u8], stamp: Stamp) -> bool;

    /// Appends the key's value, and returns its stamp and whether there was a value.
    fn read(&mut self, key: &[u8], out: &mut Vec<u8>) -> Result<(Stamp, bool), Lost>;

    /// Keeps the contents if the register [`needs`](Self::needs) them.
    fn merge(&mut self, key: &[u8], stamp: Stamp, value: Option<&[u8]>) -> Result<(), Lost>;

    /// Drops the key if it is a tombstone with this stamp.
    fn forget(&mut self, key: &[u8], stamp: Stamp);

    /// Shows `visitor` each key from `start` on, its stamp and whether it has a value, until it
    /// returns `false`.
    fn visit(&self, start: Bound<&[u8]>, visitor: &mut dyn FnMut(&[u8], Stamp, bool) -> bool);

    /// Checks that a value fits beside `growth_bytes` that are promised, and returns the new sum.
    fn make_room(&self, key: &[u8], value_bytes: usize, growth_bytes: u64) -> Result<u64, Refusal>;

    /// Whether any tombstone is held.
    fn has_tombstones(&self) -> bool;

    /// How many values were ever found lost, and how many still are.
    fn losses(&self) -> (u64, u64);
}

/// One step in the history of some registers, as a disk keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<'a> {
    /// See [`Registers::merge`].
    Merge(&'a [u8], Stamp, Option<&'a [u8]>),
    /// See [`Registers::forget`].
    Forget(&'a [u8], Stamp),
}

impl<'a> Item<'a> for Change<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        let (tag, key, stamp, value) = match *self {
            Self::Merge(key, stamp, value) => (u8::from(value.is_some()), key, stamp, value),
            Self::Forget(key, stamp) => (2, key, stamp, None),
        };
        out.push(tag);
        out.put_bytes(key);
        out.put_number(stamp.counter);
        out.put_number(stamp.writer);
        value.inspect(|value| out.put_bytes(value));
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        let (tag, key) = (reader.byte()?, reader.bytes()?);
        let stamp = Stamp { counter: reader.number()?, writer: reader.number()? };
        match tag {
            0 => Ok(Self::Merge(key, stamp, None)),
            1 => Ok(Self::Merge(key, stamp, Some(reader.bytes()?))),
            2 => Ok(Self::Forget(key, stamp)),
            _ => Err(Malformed),
        }
    }
}

/// What a replica knows of the tombstones that were collected.
///
/// A tombstone is dropped only after every member has it on disk. A disk that was rolled back to
/// before then could revive the key, and any disk that has dropped the tombstone exposes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Sweeps {
    /// At least the counter of every stamp that this replica has held.
    pub clock: u64,
    /// This replica's own number for the last burial that it took part in.
    pub buried: u64,
    /// The epoch of the latest burial whose tombstones it has dropped.
    pub epoch: u64,
    /// For each member, the highest of its numbers for those burials.
    pub swept: BTreeMap<Incarnation, u64>,
}

impl Sweeps {
    /// Comes to outdate all that `other` does too. Returns whether that changed anything.
    pub fn absorb(&mut self, other: &Self) -> bool {
        let before = (self.epoch, self.swept.clone());
        // A writer that either record leaves out, though it knows its epoch, has retired.
        let writers: Vec<_> = self.swept.keys().chain(other.swept.keys()).copied().collect();
        let number = |sweeps: &Self, writer: Incarnation| match sweeps.swept.get(&writer) {
            None if writer.0 > sweeps.epoch => Some(0),
            number => number.copied(),
        };
        let merged = |writer| Some((writer, number(self, writer)?.max(number(other, writer)?)));
        self.swept = writers.into_iter().filter_map(merged).collect();
        self.epoch = self.epoch.max(other.epoch);
        before.0 != self.epoch || before.1 != self.swept
    }

    /// Whether `other`, which `writer` recorded, is from before a burial that has ended here.
    pub fn outdates(&self, writer: Incarnation, other: &Self) -> bool {
        writer.0 <= self.epoch && self.swept.get(&writer).is_none_or(|&swept| other.buried < swept)
    }
}
