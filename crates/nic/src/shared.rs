//! Memory that a device or the host may write at any time.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr;
use std::sync::atomic::AtomicU32;

/// A mapping that is only ever copied from and to, or used through atomics.
pub struct Shared {
    start: *mut u8,
    length: usize,
}

// SAFETY: the mapping is owned through this pointer alone, and is tied to no thread.
unsafe impl Send for Shared {}

impl Shared {
    /// Zeroed pages.
    pub fn anonymous(length: usize) -> io::Result<Self> {
        Self::map(length, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0)
    }

    /// The pages that the kernel offers at an offset of a file.
    pub fn of(file: BorrowedFd<'_>, offset: i64, length: usize) -> io::Result<Self> {
        Self::map(length, libc::MAP_SHARED | libc::MAP_POPULATE, file.as_raw_fd(), offset)
    }

    fn map(length: usize, flags: i32, file: i32, offset: i64) -> io::Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping at an address of the system's choice disturbs nothing.
        match unsafe { libc::mmap(ptr::null_mut(), length, access, flags, file, offset) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            start => Ok(Self { start: start.cast(), length }),
        }
    }

    /// For registering the memory with a device.
    pub fn start(&self) -> *mut u8 {
        self.start
    }

    /// Copies bytes out. Callers check whatever came from outside, so a bad span is a bug.
    #[inline]
    pub fn read(&self, offset: usize, into: &mut [u8]) {
        // SAFETY: the span is within the mapping, and `into` is not, since no slice refers there.
        // Whatever bytes arrive are valid, and only the copy is looked at.
        unsafe { self.span(offset, into.len()).copy_to(into.as_mut_ptr(), into.len()) };
    }

    #[inline]
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        // SAFETY: the span is within the writable mapping, and nothing borrows from that.
        unsafe { self.span(offset, bytes.len()).copy_from(bytes.as_ptr(), bytes.len()) };
    }

    #[inline]
    pub fn word(&self, offset: usize) -> &AtomicU32 {
        assert!(offset.is_multiple_of(size_of::<u32>()));
        // SAFETY: the word is aligned and within the mapping, which outlives the reference. Any
        // bits are valid, and an atomic may change while it is borrowed.
        unsafe { AtomicU32::from_ptr(self.span(offset, size_of::<u32>()).cast()) }
    }

    #[inline]
    fn span(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(offset <= self.length && length <= self.length - offset);
        self.start.wrapping_add(offset)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours and nothing borrows it. The kernel keeps the pages that a
        // device may still write until it has let go of them.
        unsafe { libc::munmap(self.start.cast(), self.length) };
    }
}
