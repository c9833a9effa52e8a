//! Writing many pairs to a cluster, in one batch for each shard.

use std::mem;

use recipe_wire::kv::{
    Command, Condition, Deadline, Item, OPERATIONS_MAX, Outcome, Refusal, Requirement, Run,
};

use crate::pair::unix_ms;
use crate::{Cluster, Error, Pair};

/// A batch is sent once it is this long. With the longest pair on top, it is still one request.
const BATCH_BYTES_TARGET: usize = 512 << 10;

/// What becomes of deadlines that have yet to come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// They are kept, so a cluster that cannot hold them is refused.
    Keep,
    /// They are dropped, and their keys stay for good.
    Drop,
}

impl Expiry {
    pub(crate) fn apply(self, pair: Pair<'_>) -> Pair<'_> {
        match self {
            Self::Keep => pair,
            Self::Drop => Pair { deadline: Deadline::NEVER, ..pair },
        }
    }
}

/// What became of the pairs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// They were written.
    pub written: u64,
    /// Their keys had a value, which was left alone.
    pub present: u64,
    /// Their deadlines had passed, so they were left out.
    pub expired: u64,
}

/// Whether a pair replaces a value that its key has.
#[derive(Clone, Copy)]
pub enum Existing {
    Overwrite,
    /// As far as the protocol has conditions.
    Keep,
}

#[derive(Default)]
struct Batch {
    commands: Vec<u8>,
    /// For each command, the line that it came from, if any.
    lines: Vec<Option<u64>>,
}

/// Each shard has one request out at a time, so the last pair for a key wins.
pub struct Loader<'a> {
    cluster: &'a Cluster,
    expiry: Expiry,
    existing: Existing,
    /// Fixed, so that checking and writing agree on what has expired.
    now: Deadline,
    batches: Vec<Batch>,
    tally: Tally,
}

impl<'a> Loader<'a> {
    pub fn new(cluster: &'a Cluster, expiry: Expiry, existing: Existing) -> Self {
        let batches = (0..cluster.origin.shards).map(|_| Batch::default()).collect();
        let (now, tally) = (Deadline(unix_ms()), Tally::default());
        Self { cluster, expiry, existing, now, batches, tally }
    }

    pub fn has_expired(&self, pair: Pair<'_>) -> bool {
        pair.deadline <= self.now
    }

    /// Whether `pair` would be written with a deadline that the cluster cannot hold.
    pub fn lacks_expiry_for(&self, pair: Pair<'_>) -> bool {
        let expires = self.expiry.apply(pair).deadline != Deadline::NEVER;
        expires && !self.has_expired(pair) && !self.cluster.is_ordered()
    }

    pub fn push(&mut self, pair: Pair<'_>, line: Option<u64>) -> Result<(), Error> {
        if self.has_expired(pair) {
            self.tally.expired += 1;
            return Ok(());
        }
        let (shard, command) = (self.cluster.client.shard_of(pair.key), self.command(pair));
        let batch = &mut self.batches[shard];
        command.encode(&mut batch.commands);
        batch.lines.push(line);
        if batch.lines.len() == OPERATIONS_MAX || batch.commands.len() >= BATCH_BYTES_TARGET {
            self.send(shard)?;
        }
        Ok(())
    }

    /// Sends what waits, and returns the tally so far.
    pub fn flush(&mut self) -> Result<Tally, Error> {
        (0..self.batches.len()).try_for_each(|shard| self.send(shard))?;
        Ok(self.tally)
    }

    fn command<'p>(&self, pair: Pair<'p>) -> Command<'p> {
        let Pair { key, value, deadline } = self.expiry.apply(pair);
        if !self.cluster.is_ordered() && deadline == Deadline::NEVER {
            return Command::Put { key, value, condition: Condition::Always };
        }
        let requirement = match self.existing {
            Existing::Overwrite => Requirement::Any,
            Existing::Keep => Requirement::Absent,
        };
        Command::Set { key, value, deadline: Some(deadline), requirement, returns_old: false }
    }

    fn send(&mut self, shard: usize) -> Result<(), Error> {
        let Batch { commands, lines } = mem::take(&mut self.batches[shard]);
        if lines.is_empty() {
            return Ok(());
        }
        let reply = self.cluster.client.send_commands(shard, commands)?;
        let mut outcomes = Run::<Outcome>::parse(&reply).map_err(|_| Error::Unintelligible)?;
        for line in lines {
            match outcomes.next() {
                Some(Outcome::Written { .. }) => self.tally.written += 1,
                Some(Outcome::ConditionFailed { .. }) => self.tally.present += 1,
                Some(Outcome::Refused(refusal)) => return Err(refused(refusal, line)),
                _ => return Err(Error::Unintelligible),
            }
        }
        Ok(())
    }
}

fn refused(refusal: Refusal, line: Option<u64>) -> Error {
    line.map_or(Error::Refused(refusal), |line| Error::LineRefused(line, refusal))
}
