//! Keeps a disk in step with a state, without ever waiting for it.
//!
//! One log record is on its way at a time, and all that is applied meanwhile shares the next: that
//! is the group commit. A new snapshot is written beside the log, which moves to it at its end.

use std::collections::VecDeque;

use recipe_shield::Entropy;
use recipe_wire::Put;
use recipe_wire::guard::Guard;
use recipe_wire::registers::Sweeps;
use serde::{Deserialize, Serialize};

use crate::format::{PREFIX_BYTES, RECORD_BYTES_MAX, Seal, blank_record};
use crate::{Disk, Done, Error, Head, Holdings, Job, Origin, Progress, Roll, Survey, Vault};

/// A snapshot is written this many times as fast as the log, which keeps both segments together
/// under three times the state.
const SNAPSHOT_PACE: usize = 8;

/// Where a replica stood when it wrote a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    /// See [`Progress::index`]. The journal fills it in.
    pub index: u64,
    /// The roster's epoch.
    pub epoch: u64,
    /// The epoch at which the roster's voters last changed.
    pub voters_since: u64,
    /// The newest epoch at which the replica's protocols had settled.
    pub settled: u64,
}

/// The state that a journal keeps.
pub trait Subject {
    /// Where it stands.
    fn mark(&self) -> Mark;

    /// The roster, at the mark's epoch.
    fn roll(&self) -> Roll;

    /// About how large a snapshot would be, or `None` while none can be taken.
    fn snapshot_bytes(&mut self) -> Option<u64>;

    /// Appends about `budget_bytes` of a snapshot, and moves `cursor` on from empty. Returns
    /// whether the snapshot now equals the state, or `None` if it must be given up.
    fn export(
        &mut self,
        cursor: &mut Vec<u8>,
        budget_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Option<bool>;
}

/// Sizes that the simulator shrinks to make rare paths common.
#[derive(Clone, Copy, Debug)]
pub struct Sizes {
    /// A segment is replaced once it is this much over one and a half snapshots.
    pub slack_bytes: u64,
    /// The size of a snapshot's chunks while nothing is written.
    pub chunk_bytes: usize,
    /// How far the disk may fall behind before the log is given up for a new snapshot.
    pub backlog_bytes_max: usize,
}

impl Default for Sizes {
    fn default() -> Self {
        Self { slack_bytes: 96 << 20, chunk_bytes: 1 << 20, backlog_bytes_max: 32 << 20 }
    }
}

struct Segment {
    file: String,
    seal: Seal,
    bytes: u64,
}

struct Snapshot {
    segment: Segment,
    cursor: Vec<u8>,
    /// The next chunk. Registers that change meanwhile go in front.
    chunk: Vec<u8>,
    /// How much was logged since the last chunk.
    churn_bytes: usize,
}

/// An append that the disk has yet to answer.
enum Flight {
    Chunk,
    /// With the files that it makes needless.
    Log(Mark, Vec<String>),
}

/// One incarnation's writing. It never adds to an earlier one's files.
pub struct Journal {
    disk: Box<dyn Disk>,
    vault: Vault,
    origin: Origin,
    entropy: Entropy,
    sizes: Sizes,
    survey: Option<Survey>,
    /// Takes the log. There is none before the first snapshot ends, or after a gap.
    segment: Option<Segment>,
    snapshot: Option<Snapshot>,
    /// The next log record.
    backlog: Vec<u8>,
    index: u64,
    sweeps: Sweeps,
    logged: Mark,
    flights: VecDeque<Flight>,
    kept: Option<Mark>,
    /// This incarnation's earlier segments.
    superseded: Vec<String>,
    /// Earlier incarnations' files, which may hold what this one does not yet.
    inherited: Vec<String>,
}

impl Journal {
    /// Call [`Journal::survey`] or [`Journal::inherit`] next.
    pub fn new(
        disk: Box<dyn Disk>,
        vault: Vault,
        origin: Origin,
        sizes: Sizes,
        entropy: Entropy,
    ) -> Self {
        Self {
            disk,
            vault,
            origin,
            entropy,
            sizes,
            survey: None,
            segment: None,
            snapshot: None,
            backlog: blank_record(),
            index: 0,
            sweeps: Sweeps::default(),
            logged: Mark::default(),
            flights: VecDeque::new(),
            kept: None,
            superseded: Vec::new(),
            inherited: Vec::new(),
        }
    }

    /// Reads what is on the disk before writing to it.
    pub fn survey(&mut self, is_founder: bool) {
        self.survey = Some(Survey::begin(self.vault.clone(), is_founder, &mut *self.disk));
    }

    /// Takes over a disk that was surveyed, and removes the files that add nothing to the others.
    pub fn inherit(&mut self, holdings: Holdings) {
        let Holdings { mut segments, damage, mut unfinished, pledges } = holdings;
        segments.sort_by_key(|segment| std::cmp::Reverse(segment.rank()));
        self.inherited = damage.into_iter().map(|damage| damage.file).chain(pledges).collect();
        for (place, segment) in
            segments.iter().enumerate().filter(|(_, segment)| !segment.is_damaged)
        {
            let adds = place == 0
                || !self.origin.is_ordered && segment.generation == segments[0].generation;
            if adds { &mut self.inherited } else { &mut unfinished }.push(segment.file.clone());
        }
        self.remove(unfinished);
    }

    /// Removes earlier incarnations' files. What is kept must hold all that they promised.
    pub fn release_inherited(&mut self) {
        let files = std::mem::take(&mut self.inherited);
        self.remove(files);
    }

    /// Logs the batch that takes the state to `index`.
    pub fn log_batch(&mut self, index: u64, batch: &[u8]) {
        self.index = index;
        if self.make_room(batch.len()) {
            self.backlog.put_bytes(batch);
        }
    }

    /// Logs changes to registers.
    pub fn log_changes(&mut self, changes: &[u8], sweeps: &Sweeps) {
        self.index += 1;
        self.sweeps.clone_from(sweeps);
        if self.make_room(changes.len()) {
            self.backlog.extend_from_slice(changes);
        }
        match &mut self.snapshot {
            Some(Snapshot { chunk, .. }) if chunk.len() <= self.sizes.backlog_bytes_max => {
                chunk.extend_from_slice(changes)
            }
            _ => self.abandon_snapshot(),
        }
    }

    /// The state was copied from a peer, and is now at `index`.
    pub fn skip_to(&mut self, index: u64) {
        self.abandon_snapshot();
        if std::mem::replace(&mut self.index, index) != index {
            self.end_log();
        }
    }

    /// See [`Progress::index`].
    pub fn index(&self) -> u64 {
        self.index
    }

    /// Above the counter of every stamp that was logged, or that the state started with.
    pub fn clock(&mut self) -> &mut u64 {
        &mut self.sweeps.clock
    }

    /// The latest mark that would survive a power cut.
    pub fn kept(&self) -> Option<Mark> {
        self.kept
    }

    /// Whether what is applied now will be kept without waiting for a snapshot.
    pub fn is_logging(&self) -> bool {
        self.segment.is_some() && self.kept.is_some()
    }

    /// Whether the disk is so far behind that this replica should start no more writes.
    pub fn is_congested(&self) -> bool {
        self.backlog.len() > PREFIX_BYTES + self.sizes.backlog_bytes_max / 2
    }

    /// Takes the disk's answers, and gives it what has gathered. After an error nothing more can
    /// be kept: a sync that has failed once proves nothing by passing later.
    pub fn turn(&mut self, subject: &mut impl Subject) -> Result<(), Error> {
        if let Some(survey) = &mut self.survey {
            let Some(holdings) = survey.turn(&mut *self.disk)? else { return Ok(()) };
            self.survey = None;
            self.inherit(holdings);
        }
        while let Some(done) = self.disk.poll() {
            match (done.map_err(Error::Disk)?, self.flights.pop_front()) {
                (Done::Appended, Some(Flight::Chunk)) => {}
                (Done::Appended, Some(Flight::Log(mark, needless))) => {
                    self.kept = Some(mark);
                    self.remove(needless);
                }
                _ => return Err(Error::out_of_turn()),
            }
        }
        let mark = Mark { index: self.index, ..subject.mark() };
        if self.segment.is_some()
            && self.flights.iter().all(|flight| matches!(flight, Flight::Chunk))
        {
            if (mark.index, mark.epoch) == (self.logged.index, self.logged.epoch) {
                self.kept = Some(mark);
            } else {
                let roll = (mark.epoch != self.logged.epoch).then(|| subject.roll());
                self.write_log(mark, roll, Vec::new());
            }
        }
        if self.flights.iter().all(|flight| matches!(flight, Flight::Log(..))) {
            self.tend_snapshot(mark, subject);
        }
        Ok(())
    }

    fn tend_snapshot(&mut self, mark: Mark, subject: &mut impl Subject) {
        let Some(snapshot_bytes) = subject.snapshot_bytes() else { return self.abandon_snapshot() };
        let bytes_max = snapshot_bytes + snapshot_bytes / 2 + self.sizes.slack_bytes;
        let Some(snapshot) = &mut self.snapshot else {
            if self.segment.as_ref().is_none_or(|segment| segment.bytes > bytes_max) {
                self.begin_snapshot();
            }
            return;
        };
        let pace = std::mem::take(&mut snapshot.churn_bytes).saturating_mul(SNAPSHOT_PACE);
        let budget_bytes = self.sizes.chunk_bytes.max(pace.min(RECORD_BYTES_MAX / 4));
        let mut chunk = std::mem::replace(&mut snapshot.chunk, blank_record());
        let Some(is_last) = subject.export(&mut snapshot.cursor, budget_bytes, &mut chunk) else {
            return self.abandon_snapshot();
        };
        snapshot.segment.append(&Head::Chunk, chunk, &mut *self.disk);
        self.flights.push_back(Flight::Chunk);
        if is_last {
            self.end_log();
            self.segment = self.snapshot.take().map(|snapshot| snapshot.segment);
            let needless = std::mem::take(&mut self.superseded);
            self.write_log(mark, Some(subject.roll()), needless);
        }
    }

    fn begin_snapshot(&mut self) {
        let (file, mut bytes, mut seal) = self.vault.create(&mut self.entropy);
        let mut origin = blank_record();
        seal.seal(&Head::Origin(self.origin.clone()), &mut origin);
        bytes.extend(origin);
        let segment = Segment { file: file.clone(), seal, bytes: bytes.len() as u64 };
        self.disk.submit(Job::Append { file, bytes, syncs: Guard::Sync.holds() });
        self.flights.push_back(Flight::Chunk);
        let (cursor, chunk) = (Vec::new(), blank_record());
        self.snapshot = Some(Snapshot { segment, cursor, chunk, churn_bytes: 0 });
    }

    fn abandon_snapshot(&mut self) {
        let file = self.snapshot.take().map(|snapshot| snapshot.segment.file);
        self.remove(file);
    }

    fn write_log(&mut self, mark: Mark, roll: Option<Roll>, needless: Vec<String>) {
        let segment = self.segment.as_mut().expect("the log has a segment");
        let head = Head::Log(Progress { index: mark.index, sweeps: self.sweeps.clone(), roll });
        segment.append(
            &head,
            std::mem::replace(&mut self.backlog, blank_record()),
            &mut *self.disk,
        );
        self.flights.push_back(Flight::Log(mark, needless));
        self.logged = mark;
    }

    /// Returns whether the log takes more.
    fn make_room(&mut self, bytes: usize) -> bool {
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.churn_bytes = snapshot.churn_bytes.saturating_add(bytes);
        }
        if self.backlog.len() > PREFIX_BYTES + self.sizes.backlog_bytes_max {
            tracing::warn!(
                "the disk has fallen behind; it keeps nothing new until a snapshot is written"
            );
            self.end_log();
        }
        self.segment.is_some()
    }

    fn end_log(&mut self) {
        self.superseded.extend(self.segment.take().map(|segment| segment.file));
        self.backlog = blank_record();
    }

    fn remove(&mut self, files: impl IntoIterator<Item = String>) {
        files.into_iter().for_each(|file| self.disk.submit(Job::Remove(file)));
    }
}

impl Segment {
    fn append(&mut self, head: &Head, mut bytes: Vec<u8>, disk: &mut dyn Disk) {
        self.seal.seal(head, &mut bytes);
        self.bytes += bytes.len() as u64;
        disk.submit(Job::Append { file: self.file.clone(), bytes, syncs: Guard::Sync.holds() });
    }
}
