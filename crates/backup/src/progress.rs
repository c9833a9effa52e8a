//! Telling the user how far the work is.

use std::io::{self, Read};

/// A part of the work. Copying is measured in keys, and the others in bytes of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Reading the cluster.
    Copying,
    /// Checking the file by itself.
    Verifying,
    /// Checking the file against the cluster.
    Comparing,
    /// Writing to the cluster.
    Writing,
}

/// Hears how the work goes. `()` ignores it.
pub trait Progress {
    /// A stage starts from zero. Its total, if known, may be an estimate.
    fn begin(&self, _stage: Stage, _total: Option<u64>) {}

    /// So much more of the stage is done.
    fn advance(&self, _amount: u64) {}

    /// Whether copying should stop.
    fn is_interrupted(&self) -> bool {
        false
    }
}

impl Progress for () {}

/// Reports the bytes that are read.
pub(crate) struct Metered<'a, R>(pub R, pub &'a dyn Progress);

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&length| self.1.advance(length as u64))
    }
}
