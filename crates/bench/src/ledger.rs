//! What was written to each key, against which every answer is checked.

use std::collections::BTreeSet;

use crate::settings::KEYS_MAX;
use crate::{Settings, value};

/// An answer that a linearizable store cannot give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("a read found no value, though one was written")]
    Missing,
    #[error("a read returned a value that was never written to its key")]
    Foreign,
    #[error("a read returned a version older than one acknowledged before it began")]
    Stale,
    #[error("one version of a key had two values")]
    Forked,
    #[error("a write got a version no newer than one acknowledged before it began")]
    Reordered,
    #[error("a scan returned a key twice, or one outside its range")]
    Stray,
}

#[derive(Clone, Copy, Default)]
struct Record {
    /// How many writes were begun, which is the highest stamp.
    writes: u64,
    /// The newest version that any answer has shown, and its stamp.
    newest: (u64, u64),
}

/// An operation that is under way.
#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub(crate) key: usize,
    /// The stamp that it writes, or `None` if it reads.
    pub(crate) stamp: Option<u64>,
    /// The key's newest version when it began.
    floor: u64,
}

impl Operation {
    /// Fills `value` with what this write writes.
    #[inline]
    pub(crate) fn fill(&self, value: &mut [u8]) {
        value::fill(value, self.key, self.stamp.expect("a write has a stamp"));
    }
}

pub(crate) struct Ledger {
    records: Vec<Record>,
    /// The keys whose inserts are not yet acknowledged.
    inserting: BTreeSet<usize>,
    /// Every key below this has a value, once the keys are loaded.
    keys: usize,
    value_bytes: usize,
}

impl Ledger {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (keys, value_bytes) = (settings.keys, settings.value_size);
        let records = vec![Record::default(); keys];
        Self { records, inserting: BTreeSet::new(), keys, value_bytes }
    }

    /// How many keys, from the first, are sure to have a value.
    pub(crate) fn keys(&self) -> usize {
        self.keys
    }

    /// A write to a new key, unless there are no more names.
    pub(crate) fn begin_insert(&mut self) -> Option<Operation> {
        let key = Some(self.records.len()).filter(|&key| key < KEYS_MAX)?;
        self.records.push(Record::default());
        self.inserting.insert(key);
        Some(self.begin_write(key))
    }

    /// Brings the records of `keys` into the cache, all at once.
    pub(crate) fn warm(&self, keys: &[usize]) {
        std::hint::black_box(keys.iter().fold(0, |all, &key| all | self.records[key].newest.0));
    }

    pub(crate) fn begin_read(&self, key: usize) -> Operation {
        Operation { key, stamp: None, floor: self.records[key].newest.0 }
    }

    pub(crate) fn begin_write(&mut self, key: usize) -> Operation {
        let record = &mut self.records[key];
        record.writes += 1;
        Operation { key, stamp: Some(record.writes), floor: record.newest.0 }
    }

    /// Checks the version and the value that a read found.
    pub(crate) fn end_read(
        &mut self,
        read: Operation,
        found: Option<(Option<u64>, &[u8])>,
    ) -> Result<(), Violation> {
        let (version, value) = found.ok_or(Violation::Missing)?;
        let stamp = value::stamp_of(value, read.key)
            .filter(|&stamp| stamp <= self.records[read.key].writes)
            .filter(|_| value.len() == self.value_bytes)
            .ok_or(Violation::Foreign)?;
        let Some(version) = version else { return Ok(()) };
        if version < read.floor {
            return Err(Violation::Stale);
        }
        self.observe(read.key, version, stamp)
    }

    /// Checks the version that a write got.
    pub(crate) fn end_write(
        &mut self,
        write: Operation,
        version: Option<u64>,
    ) -> Result<(), Violation> {
        if write.key >= self.keys {
            self.inserting.remove(&write.key);
            self.keys = self.inserting.first().copied().unwrap_or(self.records.len());
        }
        let Some(version) = version else { return Ok(()) };
        if version <= write.floor {
            return Err(Violation::Reordered);
        }
        let stamp = write.stamp.expect("a write has a stamp");
        self.observe(write.key, version, value::truncate(stamp, self.value_bytes))
    }

    fn observe(&mut self, key: usize, version: u64, stamp: u64) -> Result<(), Violation> {
        let newest = &mut self.records[key].newest;
        if version == newest.0 && stamp != newest.1 {
            return Err(Violation::Forked);
        }
        *newest = (version, stamp).max(*newest);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: usize = 1;

    fn value(key: usize, stamp: u64) -> Vec<u8> {
        let mut value = vec![0; Settings::default().value_size];
        value::fill(&mut value, key, stamp);
        value
    }

    /// The key was written with versions 10 and 20.
    fn written_twice() -> Ledger {
        let mut ledger = Ledger::new(&Settings::default());
        for version in [10, 20] {
            let write = ledger.begin_write(KEY);
            ledger.end_write(write, Some(version)).unwrap();
        }
        ledger
    }

    #[test]
    fn read_during_a_write_may_see_either_value() {
        let mut ledger = written_twice();
        let (write, read) = (ledger.begin_write(KEY), ledger.begin_read(KEY));
        assert_eq!(ledger.end_read(read, Some((Some(30), &value(KEY, 3)))), Ok(()));
        assert_eq!(ledger.end_write(write, Some(30)), Ok(()));
        assert_eq!(ledger.end_read(read, Some((Some(20), &value(KEY, 2)))), Ok(()));
    }

    #[test]
    fn inserted_key_is_offered_only_once_all_before_it_are_there() {
        let mut ledger = Ledger::new(&Settings { keys: 5, ..Settings::default() });
        let [first, second] = [(); 2].map(|()| ledger.begin_insert().unwrap());
        ledger.end_write(second, Some(1)).unwrap();
        assert_eq!(ledger.keys(), 5);
        ledger.end_write(first, Some(2)).unwrap();
        assert_eq!(ledger.keys(), 7);
    }

    #[test]
    fn wrong_answers_are_violations() {
        let mut ledger = written_twice();
        let read = ledger.begin_read(KEY);
        assert_eq!(ledger.end_read(read, None), Err(Violation::Missing));
        for (version, value, violation) in [
            (10, value(KEY, 1), Violation::Stale),
            (20, value(KEY, 1), Violation::Forked),
            (30, value(KEY, 3), Violation::Foreign),
            (20, value(KEY + 1, 2), Violation::Foreign),
            (20, value(KEY, 2)[..16].to_vec(), Violation::Foreign),
        ] {
            assert_eq!(ledger.end_read(read, Some((Some(version), &value))), Err(violation));
        }
        let write = ledger.begin_write(KEY);
        assert_eq!(ledger.end_write(write, Some(20)), Err(Violation::Reordered));
    }
}
