//! The rings that an AF_XDP socket shares with the kernel.
//!
//! Each side keeps its own index in trusted memory, and believes the other's only if it is one that
//! an honest kernel could have written.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use libc::xdp_ring_offset;

use crate::shared::Shared;

pub const SLOTS: u32 = 4096;
/// More than any kernel puts before the slots.
const HEADER_BYTES_MAX: u64 = 4096;

/// Slots of `N` bytes, of which we either produce or consume.
pub struct Ring<const N: usize> {
    memory: Shared,
    layout: xdp_ring_offset,
    /// The next slot to write or read.
    next: u32,
    /// How many more may be written or read without looking at the other side's index.
    allowed: u32,
}

impl<const N: usize> Ring<N> {
    /// Checks the layout that the kernel gave, and has `map` map as many bytes as it takes.
    pub fn new(
        layout: xdp_ring_offset,
        map: impl FnOnce(usize) -> io::Result<Shared>,
    ) -> io::Result<Self> {
        let is_word = |at: u64| at.is_multiple_of(4) && at < layout.desc;
        let words = [layout.producer, layout.consumer, layout.flags];
        if layout.desc > HEADER_BYTES_MAX || !words.into_iter().all(is_word) {
            return Err(corrupt());
        }
        let memory = map(layout.desc as usize + SLOTS as usize * N)?;
        Ok(Self { memory, layout, next: 0, allowed: 0 })
    }

    /// Writes a slot, which the kernel sees once it is published. Says whether there was room.
    #[inline]
    pub fn push(&mut self, slot: [u8; N]) -> io::Result<bool> {
        if self.allowed == 0 {
            self.allowed = SLOTS - self.unconsumed()?;
        }
        let Some(offset) = self.advance() else { return Ok(false) };
        self.memory.write(offset, &slot);
        Ok(true)
    }

    pub fn publish(&self) {
        self.memory.word(self.layout.producer as usize).store(self.next, Release);
    }

    /// How many of the slots that were pushed the kernel has yet to take.
    pub fn unconsumed(&self) -> io::Result<u32> {
        distance(self.memory.word(self.layout.consumer as usize).load(Acquire), self.next)
    }

    /// Copies out the next slot. Those before it go back to the kernel a batch at a time.
    #[inline]
    pub fn pop(&mut self) -> io::Result<Option<[u8; N]>> {
        if self.allowed == 0 {
            self.release();
            let produced = self.memory.word(self.layout.producer as usize).load(Acquire);
            self.allowed = distance(self.next, produced)?;
        }
        Ok(self.advance().map(|offset| {
            let mut slot = [0; N];
            self.memory.read(offset, &mut slot);
            slot
        }))
    }

    /// Gives the kernel the slots that were popped.
    pub fn release(&self) {
        self.memory.word(self.layout.consumer as usize).store(self.next, Release);
    }

    /// Whether the kernel looks at the ring only after a system call.
    pub fn needs_wakeup(&self) -> bool {
        self.memory.word(self.layout.flags as usize).load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }

    fn advance(&mut self) -> Option<usize> {
        self.allowed = self.allowed.checked_sub(1)?;
        let slot = (self.next % SLOTS) as usize;
        self.next = self.next.wrapping_add(1);
        Some(self.layout.desc as usize + slot * N)
    }
}

fn distance(consumed: u32, produced: u32) -> io::Result<u32> {
    Some(produced.wrapping_sub(consumed)).filter(|&count| count <= SLOTS).ok_or_else(corrupt)
}

pub fn corrupt() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the host corrupted an AF_XDP ring")
}

#[cfg(test)]
mod tests {
    use super::*;

    const LAYOUT: xdp_ring_offset =
        xdp_ring_offset { producer: 0, consumer: 4, flags: 8, desc: 64 };

    fn ring_at(index: u32) -> Ring<4> {
        let ring = Ring { next: index, ..Ring::new(LAYOUT, Shared::anonymous).unwrap() };
        ring.publish();
        ring.release();
        ring
    }

    #[test]
    fn slots_keep_their_order_as_the_index_wraps() {
        let start = u32::MAX - 5;
        let mut ring = ring_at(start);
        assert!((0..SLOTS).all(|number| ring.push(number.to_ne_bytes()).unwrap()));
        assert!(!ring.push([0; 4]).unwrap());
        ring.publish();
        ring.next = start;
        let popped = std::iter::from_fn(|| ring.pop().unwrap()).map(u32::from_ne_bytes);
        assert!(popped.eq(0..SLOTS));
    }

    #[test]
    fn index_that_no_kernel_could_have_written_is_an_error() {
        for produced in [99, 101 + SLOTS, u32::MAX] {
            let mut ring = ring_at(100);
            ring.memory.word(0).store(produced, Relaxed);
            assert!(ring.pop().is_err());
        }
        let mut ring = ring_at(100);
        ring.memory.word(4).store(101, Relaxed);
        assert!(ring.push([0; 4]).is_err());
    }

    #[test]
    fn layout_that_points_outside_the_header_is_refused() {
        for layout in [
            xdp_ring_offset { producer: 2, ..LAYOUT },
            xdp_ring_offset { consumer: 1 << 40, ..LAYOUT },
            xdp_ring_offset { desc: u64::MAX, ..LAYOUT },
        ] {
            assert!(Ring::<4>::new(layout, Shared::anonymous).is_err());
        }
    }
}
