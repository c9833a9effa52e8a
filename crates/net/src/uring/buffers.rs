//! The buffers that the kernel fills with input, and the ring through which it gets them back.

#![allow(unsafe_code)]

use std::io;
use std::ptr::NonNull;

use io_uring::Submitter;
use io_uring::types::BufRingEntry;

pub const GROUP: u16 = 0;
/// Together these bound a turn's input. From Linux 6.8 on, a connection also yields to the others
/// after about 32 buffers.
const COUNT: u16 = 128;
const BUFFER_BYTES: usize = 16 << 10;

/// Aligned for the largest page size, because the entries must start on a page.
#[repr(C, align(65536))]
struct Memory {
    entries: [BufRingEntry; COUNT as usize],
    buffers: [[u8; BUFFER_BYTES]; COUNT as usize],
}

/// Leaks its memory unless [`Buffers::unregister`] proves that the kernel is done with it.
pub struct Buffers {
    memory: NonNull<Memory>,
    tail: u16,
}

// SAFETY: the memory is owned through this pointer alone, and nothing in it is tied to a thread.
unsafe impl Send for Buffers {}

impl Buffers {
    pub fn register(submitter: &Submitter<'_>) -> io::Result<Self> {
        // SAFETY: `Memory` holds only integers, for which zero is valid.
        let memory = unsafe { Box::<Memory>::new_zeroed().assume_init() };
        let mut buffers = Self { memory: NonNull::from(Box::leak(memory)), tail: 0 };
        let address = buffers.entries() as u64;
        // SAFETY: there are `COUNT` entries, which stay allocated until they are unregistered.
        let result = unsafe { submitter.register_buf_ring_with_flags(address, COUNT, GROUP, 0) };
        if let Err(error) = result {
            // SAFETY: the kernel refused the memory.
            unsafe { buffers.free() };
            return Err(error);
        }
        (0..COUNT).for_each(|index| buffers.provide(index));
        Ok(buffers)
    }

    /// Takes the buffers away from the ring.
    ///
    /// # Safety
    ///
    /// `submitter` is that of the ring they were registered with, which runs receives only inside
    /// calls by this thread.
    pub unsafe fn unregister(self, submitter: &Submitter<'_>) {
        if submitter.unregister_buf_ring(GROUP).is_ok() {
            // SAFETY: no receive is running, and one that waits picks its buffer only as it runs.
            unsafe { self.free() };
        }
    }

    /// Shows `read` the start of a buffer, then gives the buffer back to the kernel.
    ///
    /// # Safety
    ///
    /// A completion named the buffer, and it has not been consumed since.
    pub unsafe fn consume(&mut self, index: u16, count: usize, read: impl FnOnce(&[u8])) {
        // SAFETY: the kernel leaves a completed buffer alone until it is provided again.
        let buffer = unsafe { &*self.buffer(index) };
        read(&buffer[..count]);
        self.provide(index);
    }

    fn provide(&mut self, index: u16) {
        // SAFETY: the slot is in bounds, and free because there are as many slots as buffers.
        let entry = unsafe { &mut *self.entries().add(usize::from(self.tail % COUNT)) };
        entry.set_addr(self.buffer(index) as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(index);
        self.tail = self.tail.wrapping_add(1);
        // SAFETY: these are the registered entries, filled in up to the tail.
        unsafe { BufRingEntry::publish_tail(self.entries(), self.tail) };
    }

    fn entries(&self) -> *mut BufRingEntry {
        self.memory.as_ptr().cast()
    }

    fn buffer(&self, index: u16) -> *mut [u8; BUFFER_BYTES] {
        // SAFETY: the memory is allocated, the index is checked, and no reference is made.
        unsafe { &raw mut (*self.memory.as_ptr()).buffers[usize::from(index)] }
    }

    /// # Safety
    ///
    /// The kernel can no longer reach the memory.
    unsafe fn free(self) {
        // SAFETY: the pointer came from a box, and the caller vouches that it is the last one.
        drop(unsafe { Box::from_raw(self.memory.as_ptr()) });
    }
}
