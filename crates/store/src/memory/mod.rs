//! Memory that belongs to the host, which may read, alter or withhold it at any moment.

mod mapped;
mod shared;

use std::io;
use std::ops::Range;

pub use mapped::MappedMemory;
pub(crate) use mapped::prefetch;
pub use shared::SharedMemory;

/// A growable run of untrusted bytes. They are only ever copied in and out, never borrowed.
pub trait HostMemory {
    /// Fills `into` from the bytes at `offset`.
    fn read(&mut self, offset: u64, into: &mut [u8]) -> io::Result<()>;

    /// Copies `bytes` to `offset`.
    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Makes at least the first `size_bytes` usable, even if the host has since cut them off.
    fn grow(&mut self, size_bytes: u64) -> io::Result<()>;

    /// Hints that the `length` bytes at `offset` will soon be used.
    fn prefetch(&self, _offset: u64, _length: usize) {}
}

/// The `length` bytes at `offset`, if they lie within `size`.
#[inline]
fn span(offset: u64, length: usize, size: usize) -> io::Result<Range<usize>> {
    usize::try_from(offset)
        .ok()
        .and_then(|start| Some(start..start.checked_add(length)?))
        .filter(|span| span.end <= size)
        .ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
}
