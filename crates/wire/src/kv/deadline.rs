//! When a key expires.

use super::Item;
use crate::{Malformed, Put, Reader};

/// Unix milliseconds. A key is gone once the store's time has reached its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(pub u64);

impl Deadline {
    /// Has been reached whatever the store's time.
    pub const PAST: Self = Self(0);
    /// Is never reached.
    pub const NEVER: Self = Self(u64::MAX);
}

/// Shifted by one, so that [`Deadline::NEVER`] takes one byte.
impl Item<'_> for Deadline {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_number(self.0.wrapping_add(1));
    }

    #[inline]
    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self(reader.number()?.wrapping_sub(1)))
    }
}
