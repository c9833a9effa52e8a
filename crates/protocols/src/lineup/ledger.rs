//! The batches that a replica holds, in order: some applied, the rest perhaps undecided.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::{Host, Position};

pub type Batch = Rc<Vec<u8>>;

/// One lineup orders one batch at each index, so equal positions mean equal prefixes.
#[derive(Clone, Hash)]
pub struct Entry {
    /// The lineup that ordered it.
    pub term: u64,
    pub batch: Batch,
}

impl Entry {
    fn weight(&self) -> usize {
        64 + self.batch.len()
    }
}

#[derive(Hash)]
pub struct Ledger {
    /// The lineup whose order this ledger last took over.
    pub term: u64,
    /// The index before the first entry.
    base: u64,
    entries: VecDeque<Entry>,
    applied: Position,
    committed: u64,
    bytes: usize,
    /// How much may be held before applied entries, kept for members that lag, are dropped.
    bytes_max: usize,
    undecided_bytes_max: usize,
}

impl Ledger {
    pub fn new(bytes_max: usize, undecided_bytes_max: usize) -> Self {
        Self {
            term: 0,
            base: 0,
            entries: VecDeque::new(),
            applied: Position::default(),
            committed: 0,
            bytes: 0,
            bytes_max,
            undecided_bytes_max,
        }
    }

    pub fn base(&self) -> u64 {
        self.base
    }

    pub fn last(&self) -> u64 {
        self.base + self.entries.len() as u64
    }

    pub fn applied(&self) -> Position {
        self.applied
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether a batch may be added, beside `queued_bytes` that are on their way in.
    pub fn has_room(&self, queued_bytes: usize) -> bool {
        self.bytes + queued_bytes < self.bytes_max + self.undecided_bytes_max
    }

    pub fn get(&self, index: u64) -> Option<&Entry> {
        self.entries.get(usize::try_from(index.checked_sub(self.base + 1)?).ok()?)
    }

    pub fn append(&mut self, batch: Batch) {
        self.push(Entry { term: self.term, batch });
    }

    pub fn commit(&mut self, index: u64) {
        self.committed = self.committed.max(index.min(self.last()));
    }

    pub fn commit_if_held(&mut self, position: Position) {
        if self.get(position.index).is_some_and(|entry| entry.term == position.term) {
            self.commit(position.index);
        }
    }

    /// Brings the state to a decided position, by a copy only if the batches are not here.
    ///
    /// A state is not whole while it is copied. The majority that holds the newest decided batch
    /// must therefore never ask for one, or a single failure could take the last whole state.
    pub fn reach(&mut self, position: Position, host: &mut dyn Host) {
        self.commit_if_held(position);
        self.apply(host);
        host.catch_up(position);
    }

    /// Takes over the order of lineup `term`, whose entries follow `start`. What is applied here
    /// reaches at least that far, and is part of that order.
    pub fn take_over(&mut self, term: u64, start: u64, entries: Vec<Entry>) {
        let kept = (self.applied.index - self.base) as usize;
        self.bytes -= self.entries.drain(kept..).map(|entry| entry.weight()).sum::<usize>();
        for entry in entries.into_iter().skip((self.applied.index - start) as usize) {
            self.push(entry);
        }
        self.term = term;
    }

    /// Applies what is committed, after following a state that a transfer has moved on.
    pub fn apply(&mut self, host: &mut dyn Host) {
        if let Some(copied) = host.applied().filter(|state| state.index > self.applied.index) {
            while self.base < copied.index && !self.entries.is_empty() {
                self.pop();
            }
            (self.base, self.applied) = (copied.index, copied);
        }
        while self.applied.index < self.committed && host.applied().is_some() {
            let index = self.applied.index + 1;
            let entry =
                self.get(index).expect("a committed entry is held until it is applied").clone();
            self.applied = Position { index, term: entry.term };
            host.apply(self.applied, &entry.batch);
        }
        while self.bytes > self.bytes_max && self.base < self.applied.index {
            self.pop();
        }
    }

    fn push(&mut self, entry: Entry) {
        self.bytes += entry.weight();
        self.entries.push_back(entry);
    }

    fn pop(&mut self) {
        self.bytes -= self.entries.pop_front().map_or(0, |entry| entry.weight());
        self.base += 1;
    }
}
