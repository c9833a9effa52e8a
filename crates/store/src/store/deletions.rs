//! Recent deletions, which a copy that fell behind cannot learn from the entries that remain.

use std::collections::VecDeque;

use crate::index::Key;

const RING_BYTES_MAX: usize = 4 << 20;

/// Every deletion with a revision above `forgotten`, oldest first.
pub struct Deletions {
    ring: VecDeque<(u64, Key)>,
    ring_bytes: usize,
    forgotten: u64,
}

impl Deletions {
    /// A ring that knows nothing of the deletions up to `revision`.
    pub fn after(revision: u64) -> Self {
        Self { ring: VecDeque::new(), ring_bytes: 0, forgotten: revision }
    }

    /// Remembers the newest deletion, and forgets the oldest to make room.
    pub fn record(&mut self, revision: u64, key: &[u8]) {
        self.ring_bytes += weight(key);
        while self.ring_bytes > RING_BYTES_MAX
            && let Some((revision, key)) = self.ring.pop_front()
        {
            self.ring_bytes -= weight(&key);
            self.forgotten = revision;
        }
        self.ring.push_back((revision, Key::new(key)));
    }

    /// Whether every deletion after `revision` is remembered.
    pub fn reach_back_to(&self, revision: u64) -> bool {
        self.forgotten <= revision
    }

    /// The remembered deletions after `revision`.
    pub fn since(&self, revision: u64) -> impl Iterator<Item = (u64, &[u8])> {
        let start = self.ring.partition_point(|&(deleted, _)| deleted <= revision);
        self.ring.range(start..).map(|(revision, key)| (*revision, &**key))
    }
}

fn weight(key: &[u8]) -> usize {
    size_of::<(u64, Key)>() + key.len()
}
