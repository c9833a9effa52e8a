//! Host memory that is mapped into the process.
//!
//! The host may change the bytes during a copy, so no Rust reference to them is ever made.

#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::os::unix::fs::{FileExt, FileTypeExt, OpenOptionsExt};
use std::path::Path;
use std::{io, ptr};

use memmap2::{Advice, MmapOptions, MmapRaw, RemapOptions};

use super::{HostMemory, span};

/// The usable size is a multiple of this.
const STEP_BYTES: usize = 1 << 20;
const CACHE_LINE_BYTES: usize = 64;

/// An anonymous mapping, or a mapped file.
pub struct MappedMemory {
    /// Doubles as it grows, so it is seldom moved. Only the first `size_bytes` are touched.
    map: MmapRaw,
    size_bytes: usize,
    file: Option<File>,
}

impl MappedMemory {
    /// Memory that no file backs.
    pub fn anonymous() -> io::Result<Self> {
        let map = MmapOptions::new().len(STEP_BYTES).map_anon()?.into();
        Ok(Self { map, size_bytes: 0, file: None })
    }

    /// Memory in the file at `path`, which is created or emptied. When the file cannot grow, its
    /// contents move to anonymous memory.
    ///
    /// If the host cuts the file short, touching the lost part ends the process with `SIGBUS`:
    /// a crash, which a host can cause at will anyway.
    pub fn file(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let file =
            options.read(true).write(true).create(true).truncate(true).mode(0o600).open(path)?;
        let map = MmapOptions::new().len(STEP_BYTES).map_raw(&file)?;
        Ok(Self { map, size_bytes: 0, file: Some(file) })
    }

    /// Makes the mapping longer. Gramine has no `mremap`, so there it is made anew.
    fn widen(&mut self, length: usize) -> io::Result<()> {
        // SAFETY: no pointer into the mapping outlives a copy, so it may move. It may reach past
        // the end of the file, but `size_bytes` covers a page only once it is reserved.
        let moved = unsafe { self.map.remap(length, RemapOptions::new().may_move(true)) };
        match (moved, &self.file) {
            (Err(error), Some(file)) if error.kind() == io::ErrorKind::Unsupported => {
                self.map = MmapOptions::new().len(length).map_raw(file)?;
                Ok(())
            }
            (Err(error), None) if error.kind() == io::ErrorKind::Unsupported => {
                self.copy_to_anonymous(length)
            }
            (moved, _) => moved,
        }
    }

    fn copy_to_anonymous(&mut self, length: usize) -> io::Result<()> {
        let mut map = MmapOptions::new().len(length).map_anon()?;
        self.read(0, &mut map[..self.size_bytes])?;
        (self.map, self.file) = (map.into(), None);
        Ok(())
    }
}

impl HostMemory for MappedMemory {
    #[inline]
    fn read(&mut self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let start = span(offset, into.len(), self.size_bytes)?.start;
        // SAFETY: the span lies within the mapping, and `into` cannot, since nothing refers into
        // the mapping. Whatever bytes arrive are valid `u8`s, and only the copy is looked at.
        unsafe {
            ptr::copy_nonoverlapping(self.map.as_ptr().add(start), into.as_mut_ptr(), into.len())
        };
        Ok(())
    }

    #[inline]
    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let start = span(offset, bytes.len(), self.size_bytes)?.start;
        // SAFETY: the span lies within the writable mapping, and `bytes` cannot, since nothing
        // refers into the mapping.
        unsafe {
            ptr::copy_nonoverlapping(bytes.as_ptr(), self.map.as_mut_ptr().add(start), bytes.len())
        };
        Ok(())
    }

    #[inline]
    fn prefetch(&self, offset: u64, length: usize) {
        if let Ok(span) = span(offset, length, self.size_bytes) {
            prefetch(self.map.as_ptr().wrapping_add(span.start), length);
        }
    }

    fn grow(&mut self, size_bytes: u64) -> io::Result<()> {
        let wanted = isize::try_from(size_bytes).map_err(io::Error::other)?.unsigned_abs();
        let size_bytes = wanted.next_multiple_of(STEP_BYTES).max(self.size_bytes);
        if size_bytes > self.map.len() {
            self.widen(size_bytes.next_power_of_two())?;
            if self.file.is_none() {
                // Values are reached at random, so small pages would keep missing the TLB.
                let _unsupported = self.map.advise(Advice::HugePage);
            }
        }
        if self.file.as_ref().is_some_and(|file| reserve(file, size_bytes as u64).is_err()) {
            // Equal hosts fill their disks at the same write, so treating that as damage would
            // leave no whole copy to repair from.
            self.copy_to_anonymous(self.map.len())?;
        }
        self.size_bytes = size_bytes;
        Ok(())
    }
}

/// Starts to load `length` bytes into the cache, and does not wait for them.
#[inline]
pub fn prefetch(start: *const u8, length: usize) {
    let lead = start.addr() % CACHE_LINE_BYTES;
    for step in (0..lead + length).step_by(CACHE_LINE_BYTES) {
        let _line = start.wrapping_sub(lead).wrapping_add(step);
        // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
        }
    }
}

/// Extends `file` with written zeros. A hole would turn a full disk into `SIGBUS` at first touch.
fn reserve(file: &File, size_bytes: u64) -> io::Result<()> {
    static ZEROS: [u8; 64 << 10] = [0; _];
    // Gramine shows shared memory as a device, which can be sized but not written to.
    if file.metadata()?.file_type().is_char_device() {
        return file.set_len(size_bytes);
    }
    (file.metadata()?.len()..size_bytes).step_by(ZEROS.len()).try_for_each(|offset| {
        let length = (size_bytes - offset).min(ZEROS.len() as u64);
        file.write_all_at(&ZEROS[..length as usize], offset)
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn bytes_survive_growth_and_bounds_are_checked() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for memory in [MappedMemory::anonymous(), MappedMemory::file(file.path())] {
            let (mut memory, mut read) = (memory.unwrap(), [0; 5]);
            assert!(memory.write(0, b"early").is_err());
            memory.grow(10).unwrap();
            memory.write(3, b"first").unwrap();
            memory.grow(5 << 20).unwrap();
            memory.write((5 << 20) - 4, b"last").unwrap();
            memory.read(3, &mut read).unwrap();
            assert_eq!(&read, b"first");
            assert!(memory.read((5 << 20) - 4, &mut read).is_err());
            assert!(memory.read(u64::MAX, &mut read).is_err());
            assert!(memory.grow(u64::MAX).is_err());
        }
    }

    #[test]
    fn file_is_emptied_reserved_and_shared_with_the_host() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), b"left over").unwrap();
        let mut memory = MappedMemory::file(file.path()).unwrap();
        assert_eq!(file.as_file().metadata().unwrap().len(), 0);
        memory.grow(1).unwrap();
        assert!(file.as_file().metadata().unwrap().blocks() * 512 >= STEP_BYTES as u64);

        let mut read = [0; 4];
        file.as_file().write_all_at(b"host", 8).unwrap();
        memory.read(8, &mut read).unwrap();
        assert_eq!(&read, b"host");
    }

    #[test]
    fn full_disk_loses_nothing() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (mut memory, mut read) = (MappedMemory::file(file.path()).unwrap(), [0; 4]);
        memory.grow(1).unwrap();
        memory.write(0, b"kept").unwrap();
        memory.file = Some(OpenOptions::new().write(true).open("/dev/full").unwrap());
        memory.grow(3 << 20).unwrap();
        memory.write(2 << 20, b"more").unwrap();
        memory.read(0, &mut read).unwrap();
        assert_eq!(&read, b"kept");
    }

    #[test]
    fn growing_restores_a_file_that_was_cut_short() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut memory = MappedMemory::file(file.path()).unwrap();
        memory.grow(1).unwrap();
        file.as_file().set_len(7).unwrap();
        memory.grow(1).unwrap();
        assert_eq!(file.as_file().metadata().unwrap().len(), STEP_BYTES as u64);
    }
}
