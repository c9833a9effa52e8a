//! What a read finds.

use std::fmt;

/// A value and its version.
#[derive(Clone, PartialEq, Eq)]
pub struct Entry {
    value: Vec<u8>,
    version: u64,
}

impl Entry {
    pub(crate) fn new(value: &[u8], version: u64) -> Self {
        Self { value: value.to_vec(), version }
    }

    /// The value.
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The value, without a copy.
    pub fn into_value(self) -> Vec<u8> {
        self.value
    }

    /// The version of the write that set the value. Each write to a key has a higher version than
    /// the one before, even if the key was deleted in between.
    ///
    /// Versions may repeat after a recovery that lost writes, or after a restore from a backup.
    pub fn version(&self) -> u64 {
        self.version
    }
}

/// Leaves out the value, so that it does not reach a log by accident.
impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry")
            .field("value_bytes", &self.value.len())
            .field("version", &self.version)
            .finish()
    }
}
