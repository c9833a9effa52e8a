//! What is moved: a key with its value and deadline.

use std::time::SystemTime;

use recipe_wire::kv::{Deadline, Entry};

/// An entry without its version, which the store that takes it assigns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pair<'a> {
    /// The key.
    pub key: &'a [u8],
    /// Its value.
    pub value: &'a [u8],
    /// When it expires.
    pub deadline: Deadline,
}

impl<'a> From<Entry<'a>> for Pair<'a> {
    fn from(Entry { key, value, deadline, .. }: Entry<'a>) -> Self {
        Self { key, value, deadline }
    }
}

/// This machine's time, which its user trusts.
pub(crate) fn unix_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}
