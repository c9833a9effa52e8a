//! Copying a store while it runs, from donors that keep nothing about the receiver.
//!
//! Entries are sent in version order. A key that is written meanwhile moves to the end of that
//! order and is sent again, and one that is deleted is in the ring of deletions. So a receiver that
//! has every deletion and has reached the newest entry holds exactly what its last donor holds.

use recipe_wire::Reader;
use recipe_wire::kv::{Entry, Item, Run};

use super::chunk::{self, Cursor, Record};
use super::{Clock, Departures, Fault, Store};
use crate::{Damaged, HostMemory, Progress, StateMachine};

/// Why a record was not taken in.
enum Rejected {
    /// It cannot come from the history that this copy has followed.
    Contradiction,
    Fault(Fault),
}

impl<H: HostMemory> Store<H> {
    pub(super) fn position(&self) -> Cursor {
        Cursor { after: self.lacks_after.unwrap_or(self.revision), deletions_after: self.revision }
    }

    pub(super) fn write_chunk(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Fault> {
        // A bad cursor is no damage to the donor. The receiver refuses the chunk that it gets.
        let mut cursor = Cursor::decode(&mut Reader::new(cursor)).unwrap_or_default();
        let end = chunk.len().saturating_add(budget_bytes);
        cursor.encode(chunk);
        if !self.can_continue(cursor) {
            Record::Restart(self.revision).encode(chunk);
            cursor = Cursor { after: 0, deletions_after: self.revision };
        }
        if self.write_deletions(cursor.deletions_after, end, chunk) == Progress::Complete
            && self.write_entries(cursor.after, end, chunk)? == Progress::Complete
        {
            self.write_ending(chunk);
            return Ok(Progress::Complete);
        }
        Record::Partial.encode(chunk);
        Ok(Progress::Partial)
    }

    fn write_ending(&self, chunk: &mut Vec<u8>) {
        for (class, version) in self.departures.marks() {
            Record::Departure { class, version }.encode(chunk);
        }
        let mut readings = Vec::new();
        let readings = Run::build(self.clock.readings(), &mut readings);
        Record::Clock { unix_ms: self.clock.unix_ms(), readings }.encode(chunk);
        Record::Complete(self.usage()).encode(chunk);
    }

    /// An empty copy needs no past deletions. One that is ahead was damaged in the middle of a
    /// command that this donor has yet to apply, and that part cannot be undone.
    fn can_continue(&self, cursor: Cursor) -> bool {
        (1..=self.revision).contains(&cursor.deletions_after)
            && self.deletions.reach_back_to(cursor.deletions_after)
    }

    /// Writes at least one, if there is one, so that any budget makes progress.
    fn write_deletions(&self, after: u64, end: usize, chunk: &mut Vec<u8>) -> Progress {
        for (count, (revision, key)) in self.deletions.since(after).enumerate() {
            if count > 0 && chunk.len() >= end {
                return Progress::Partial;
            }
            Record::Deletion { revision, key }.encode(chunk);
        }
        Record::Revision(self.revision).encode(chunk);
        Progress::Complete
    }

    /// Writes at least one, if there is one, so that any budget makes progress.
    fn write_entries(
        &mut self,
        after: u64,
        end: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Fault> {
        for (count, entry) in self.index.newer_than(after).enumerate() {
            if count > 0 && chunk.len() >= end {
                return Ok(Progress::Partial);
            }
            let (version, deadline) = (entry.version(), self.deadlines.of(entry.version()));
            Record::begin_entry(entry.key(), version, deadline, entry.value().length(), chunk);
            self.arena.read(entry.value(), chunk).map_err(|_| Fault::reading(entry))?;
        }
        Ok(Progress::Complete)
    }

    /// A chunk that does not parse, or answers another cursor, changes nothing.
    pub(super) fn take_chunk(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        let (cursor, mut records) = chunk::parse(chunk).map_err(|_| Damaged)?;
        if cursor != self.position() {
            return Err(Damaged);
        }
        self.lacks_after = Some(cursor.after);
        records.try_for_each(|record| self.take_record(record)).map_err(|rejected| match rejected {
            Rejected::Fault(fault) => self.rewind(fault),
            Rejected::Contradiction => {
                self.restart(0);
                Damaged
            }
        })
    }

    fn take_record(&mut self, record: Record<'_>) -> Result<(), Rejected> {
        match record {
            Record::Restart(revision) => self.restart(revision),
            Record::Deletion { revision, key } if revision > self.revision => {
                // No entry is newer than `self.revision`, so this removes only an older version.
                if let Some(slot) = self.index.find(key) {
                    self.unset(slot);
                }
                self.deletions.record(revision, key);
                self.revision = revision;
            }
            Record::Revision(revision) if revision >= self.revision => self.revision = revision,
            Record::Entry(entry) => self.take_entry(entry)?,
            Record::Departure { class, version } => self.departures.raise(class as usize, version),
            Record::Clock { unix_ms, readings } => self.clock = Clock::inherited(unix_ms, readings),
            Record::Partial => {}
            Record::Complete(usage) if usage == self.usage() => self.lacks_after = None,
            _ => return Err(Rejected::Contradiction),
        }
        Ok(())
    }

    /// An entry is newer than all that are held, or else it repairs one of them where it lies.
    fn take_entry(&mut self, entry: Entry<'_>) -> Result<(), Rejected> {
        let (slot, version) = (self.index.find(entry.key), entry.version);
        let is_wanted = version > self.position().after && version <= self.revision;
        let is_held = slot.is_some_and(|slot| self.index[slot].version() == version);
        if !(is_wanted && (is_held || version > self.index.newest_version())) {
            return Err(Rejected::Contradiction);
        }
        self.set(slot, entry).map_err(Rejected::Fault)?;
        self.lacks_after = Some(version);
        Ok(())
    }

    fn restart(&mut self, revision: u64) {
        self.clear(revision);
        (self.departures, self.lacks_after) = (Departures::new(), Some(0));
    }
}
