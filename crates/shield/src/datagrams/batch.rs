//! Datagrams on their way to a device.

use std::net::SocketAddr;
use std::ops::Range;

/// Small enough to stay in cache until it is sent.
const FULL_BYTES: usize = 256 << 10;

/// Sealed datagrams, laid end to end in trusted memory.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    trains: Vec<(SocketAddr, usize, Range<usize>)>,
}

/// Datagrams for one address and of one size, as segmentation offload takes them.
#[derive(Clone, Copy)]
pub struct Train<'a> {
    /// Where they go.
    pub to: SocketAddr,
    /// The size of each but the last, which may be shorter.
    pub datagram_bytes: usize,
    /// The datagrams, joined.
    pub bytes: &'a [u8],
}

impl Batch {
    /// Adds the datagram that `write` appends, which must not be empty.
    pub fn push(&mut self, to: SocketAddr, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        let end = self.bytes.len();
        assert!(end > start, "a datagram is not empty");
        match self.trains.last_mut() {
            Some((address, size, range))
                if *address == to && end - start <= *size && range.len() % *size == 0 =>
            {
                range.end = end;
            }
            _ => self.trains.push((to, end - start, start..end)),
        }
    }

    /// The datagrams in order, grouped.
    pub fn trains(&self) -> impl Iterator<Item = Train<'_>> {
        self.trains.iter().map(|(to, size, range)| Train {
            to: *to,
            datagram_bytes: *size,
            bytes: &self.bytes[range.clone()],
        })
    }

    /// The datagrams in order, each with where it goes.
    pub fn datagrams(&self) -> impl Iterator<Item = (SocketAddr, &[u8])> {
        self.trains().flat_map(|train| {
            train.bytes.chunks(train.datagram_bytes).map(move |datagram| (train.to, datagram))
        })
    }

    /// Whether it holds no datagram.
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    /// Whether it should be sent before more is added.
    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL_BYTES
    }

    /// Empties it, and keeps its memory.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.trains.clear();
    }
}
