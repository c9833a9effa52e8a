//! Keys as separate registers, for a protocol that orders each key's writes on their own.

use std::ops::Bound;

use crate::kv::Refusal;

/// Orders the writes to a register. The default is that of a key never written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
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
