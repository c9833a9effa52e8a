//! The state that a run's tasks share: what comes next, what was written, and what was measured.

use std::ops::Range;

use crate::Settings;
use crate::ledger::{Ledger, Operation, Violation};
use crate::report::Tally;
use crate::settings::KEYS_MAX;
use crate::store::Found;
use crate::workload::{Kind, Workload};

/// What a task is to do.
pub(crate) enum Step {
    Read(Operation),
    Write(Operation),
    ReadThenWrite(Operation),
    Scan(Range<usize>),
}

/// How a step ended.
pub(crate) enum Answer<V> {
    Found(Operation, Option<Found<V>>),
    Written(Operation, Option<u64>),
    /// A scan is checked as its pages come.
    Scanned,
}

pub(crate) struct Books {
    pub(crate) unloaded: Range<usize>,
    pub(crate) ledger: Ledger,
    pub(crate) tally: Tally,
    workload: Workload,
    /// How many more steps may begin.
    allowance: u64,
}

impl Books {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            unloaded: 0..settings.keys,
            ledger: Ledger::new(settings),
            tally: Tally::new(),
            workload: Workload::new(settings),
            allowance: settings.operation_count.unwrap_or(u64::MAX),
        }
    }

    pub(crate) fn begin_load(&mut self) -> Option<Operation> {
        self.unloaded.next().map(|key| self.ledger.begin_write(key))
    }

    /// The next step, unless the run has had its last.
    #[inline]
    pub(crate) fn begin(&mut self) -> Option<Step> {
        self.allowance = self.allowance.checked_sub(1)?;
        let keys = self.ledger.keys();
        let key = self.workload.next_key(keys, |coming| self.ledger.warm(coming));
        Some(match self.workload.next_kind() {
            Kind::Read => Step::Read(self.ledger.begin_read(key)),
            Kind::Update => Step::Write(self.ledger.begin_write(key)),
            Kind::Insert => Step::Write(self.begin_insert()?),
            Kind::Scan => Step::Scan(key..keys.min(key + self.workload.next_scan_length())),
            Kind::ReadModifyWrite => Step::ReadThenWrite(self.ledger.begin_read(key)),
        })
    }

    fn begin_insert(&mut self) -> Option<Operation> {
        let insert = self.ledger.begin_insert();
        if insert.is_none() {
            self.tally.fail(format_args!("inserts reached the limit of {KEYS_MAX} keys"));
            self.allowance = 0;
        }
        insert
    }

    #[inline]
    pub(crate) fn check(&mut self, answer: Answer<impl AsRef<[u8]>>) -> Result<(), Violation> {
        match answer {
            Answer::Found(read, found) => {
                let found = found.as_ref().map(|found| (found.version, found.value.as_ref()));
                self.ledger.end_read(read, found)
            }
            Answer::Written(write, version) => self.ledger.end_write(write, version),
            Answer::Scanned => Ok(()),
        }
    }
}
