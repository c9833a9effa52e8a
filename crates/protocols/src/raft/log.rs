//! Raft's log, in trusted memory. A replica never restarts, so nothing is persisted.

use std::collections::VecDeque;

use raft::eraftpb::{ConfState, Entry, HardState, Snapshot};
use raft::{GetEntriesContext, RaftState, Storage, StorageError};

use crate::{Position, Setup};

/// Founders start past index zero, so that a joiner always begins with a snapshot, which is the
/// only way for it to learn the first configuration.
pub const GENESIS: Position = Position { index: 1, term: 1 };

pub struct Log {
    /// The last entry that was dropped.
    base: Position,
    entries: VecDeque<Entry>,
    bytes: usize,
    bytes_max: usize,
    unapplied_bytes: usize,
    undecided_bytes_max: usize,
    applied: u64,
    /// The configuration at `applied`.
    pub members: ConfState,
    /// The epoch of the view that `members` follows.
    pub members_epoch: u64,
}

fn weight(entry: &Entry) -> usize {
    size_of::<Entry>() + entry.data.len()
}

impl Log {
    pub fn new(setup: &Setup) -> Self {
        let founders = &setup.founders;
        let base = if founders.is_empty() { Position::default() } else { GENESIS };
        let voters = founders.iter().map(|founder| founder.0).collect();
        Self {
            base,
            entries: VecDeque::new(),
            bytes: 0,
            bytes_max: setup.log_bytes_max,
            unapplied_bytes: 0,
            undecided_bytes_max: setup.undecided_bytes_max,
            applied: base.index,
            members: ConfState { voters, ..ConfState::default() },
            members_epoch: 0,
        }
    }

    pub fn applied(&self) -> u64 {
        self.applied
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether a batch may be added, beside those that Raft has not yet handed over.
    pub fn has_room(&self, unstable_bytes: usize) -> bool {
        self.unapplied_bytes + unstable_bytes < self.undecided_bytes_max
    }

    pub fn note_applied(&mut self, entry: &Entry) {
        self.applied = entry.index;
        self.unapplied_bytes -= weight(entry);
    }

    pub fn append(&mut self, entries: Vec<Entry>) {
        let Some(first) = entries.first() else { return };
        assert!(first.index > self.applied, "an applied entry is never replaced");
        let replaced = self.entries.drain(self.offset(first.index)..);
        let removed: usize = replaced.map(|entry| weight(&entry)).sum();
        let added: usize = entries.iter().map(weight).sum();
        self.bytes = self.bytes - removed + added;
        self.unapplied_bytes = self.unapplied_bytes - removed + added;
        self.entries.extend(entries);
    }

    pub fn restore(&mut self, snapshot: &Snapshot) {
        let metadata = snapshot.get_metadata();
        self.base = Position { index: metadata.index, term: metadata.term };
        (self.bytes, self.unapplied_bytes, self.applied) = (0, 0, metadata.index);
        self.entries.clear();
        self.members = metadata.get_conf_state().clone();
        self.members_epoch = read_epoch(&snapshot.data);
    }

    /// Drops applied entries. Those after `needed` stay while there is room, and a few more stay
    /// for the day when this replica leads.
    pub fn compact(&mut self, needed: u64) {
        while let Some(oldest) = self.entries.front() {
            let room = if oldest.index > needed { self.bytes_max } else { self.bytes_max / 32 };
            if oldest.index > self.applied || self.bytes <= room {
                break;
            }
            self.base = Position { index: oldest.index, term: oldest.term };
            self.bytes -= weight(oldest);
            self.entries.pop_front();
        }
    }

    fn offset(&self, index: u64) -> usize {
        (index - self.base.index - 1) as usize
    }
}

/// Reads the epoch that a snapshot or a change of configuration carries.
pub fn read_epoch(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(bytes.try_into().expect("attested peers write eight bytes"))
}

impl Storage for Log {
    fn initial_state(&self) -> raft::Result<RaftState> {
        let hard =
            HardState { term: self.base.term, commit: self.base.index, ..HardState::default() };
        Ok(RaftState::new(hard, self.members.clone()))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        bytes_max: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<Entry>> {
        if low <= self.base.index {
            return Err(StorageError::Compacted.into());
        }
        let (bytes_max, mut bytes) = (bytes_max.into().unwrap_or(u64::MAX), 0);
        let fits = |entry: &&Entry| {
            let is_first = bytes == 0;
            bytes += weight(entry) as u64;
            is_first || bytes <= bytes_max
        };
        Ok(self
            .entries
            .range(self.offset(low)..self.offset(high))
            .take_while(fits)
            .cloned()
            .collect())
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        match index.cmp(&self.base.index) {
            std::cmp::Ordering::Less => Err(StorageError::Compacted.into()),
            std::cmp::Ordering::Equal => Ok(self.base.term),
            std::cmp::Ordering::Greater => {
                Ok(self.entries.get(self.offset(index)).ok_or(StorageError::Unavailable)?.term)
            }
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.base.index + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.base.index + self.entries.len() as u64)
    }

    fn snapshot(&self, _: u64, _: u64) -> raft::Result<Snapshot> {
        let mut snapshot = Snapshot {
            data: self.members_epoch.to_le_bytes().to_vec().into(),
            ..Snapshot::default()
        };
        let metadata = snapshot.mut_metadata();
        (metadata.index, metadata.term) = (self.applied, self.term(self.applied)?);
        metadata.set_conf_state(self.members.clone());
        Ok(snapshot)
    }
}
