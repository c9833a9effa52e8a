//! This replica's requests, from when they are taken until each has exactly one outcome.
//!
//! A batch is its origin, then a ticket and a command for each write. Every replica applies it,
//! and the origin finds who waits by the tickets.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::time::Duration;

use recipe_session::message::Setback;
use recipe_trust::Refusal;
use recipe_wire::frame::put_message;
use recipe_wire::{Incarnation, Put, Reader};

/// What a request costs in memory besides its own bytes.
const OVERHEAD_BYTES: usize = 256;
/// The slowest replication that is not taken for a stall.
const BYTES_PER_MS_MIN: usize = 20_000;

pub enum Outcome {
    /// A write was applied, with this reply.
    Applied(Vec<u8>),
    /// A read may be answered from the state, now or later.
    Confirmed,
    Failed(Setback),
}

/// A run of requests of which none has succeeded. A host that resets the link at each one keeps
/// every single request short.
#[derive(Clone, Copy)]
struct Drought {
    /// When the first was due.
    due: Duration,
    last_request: Duration,
    /// Whether one has just failed.
    has_failed: bool,
}

struct Waiting<W> {
    waiter: W,
    is_write: bool,
    bytes: usize,
    due: Duration,
}

struct Read<W> {
    ticket: u64,
    /// The index that the state must reach, once a quorum has named it.
    index: Option<u64>,
    waiting: Waiting<W>,
}

pub struct Requests<W> {
    me: Incarnation,
    patience: Duration,
    batch: Vec<u8>,
    /// The first write ticket that is not yet with the protocol, and the next to be given out.
    unsubmitted: Range<u64>,
    writes: BTreeMap<u64, Waiting<W>>,
    /// Reads that arrive in one turn share a ticket.
    read_ticket: u64,
    reads: VecDeque<Read<W>>,
    held_bytes: usize,
    /// Of reads, and of writes.
    droughts: [Option<Drought>; 2],
    outcomes: VecDeque<(W, Outcome)>,
}

/// A batch's origin, and each ticket with its command.
pub fn commands(batch: &[u8]) -> (Option<Incarnation>, impl Iterator<Item = (u64, &[u8])>) {
    let mut reader = Reader::new(batch);
    (reader.number().ok().map(Incarnation), std::iter::from_fn(move || next_command(&mut reader)))
}

fn next_command<'a>(batch: &mut Reader<'a>) -> Option<(u64, &'a [u8])> {
    let ticket = batch.number().ok()?;
    let (length, rest) = batch.rest().split_first_chunk()?;
    let (command, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    *batch = Reader::new(rest);
    Some((ticket, command))
}

impl<W> Requests<W> {
    pub fn new(me: Incarnation, patience: Duration) -> Self {
        Self {
            me,
            patience,
            batch: Vec::new(),
            unsubmitted: 0..0,
            writes: BTreeMap::new(),
            read_ticket: 0,
            reads: VecDeque::new(),
            held_bytes: 0,
            droughts: [None; 2],
            outcomes: VecDeque::new(),
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    /// Returns the size of the open batch.
    pub fn add_write(
        &mut self,
        now: Duration,
        waiter: W,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> usize {
        let start = self.batch.len();
        if start == 0 {
            self.batch.put_number(self.me.0);
        }
        self.batch.put_number(self.unsubmitted.end);
        put_message(&mut self.batch, write);
        let waiting = self.hold(now, waiter, true, self.batch.len() - start);
        self.writes.insert(self.unsubmitted.end, waiting);
        self.unsubmitted.end += 1;
        self.batch.len()
    }

    /// Gives a ticket to a request that goes in no batch.
    pub fn add_alone(&mut self, now: Duration, waiter: W, bytes: usize) -> u64 {
        let (ticket, waiting) = (self.unsubmitted.end, self.hold(now, waiter, true, bytes));
        self.writes.insert(ticket, waiting);
        self.unsubmitted = ticket + 1..ticket + 1;
        ticket
    }

    pub fn is_open(&self, ticket: u64) -> bool {
        self.writes.contains_key(&ticket)
    }

    pub fn take_batch(&mut self) -> Option<(Vec<u8>, Range<u64>)> {
        let tickets = self.unsubmitted.clone();
        self.unsubmitted.start = tickets.end;
        (!tickets.is_empty()).then(|| (std::mem::take(&mut self.batch), tickets))
    }

    pub fn answer(&mut self, ticket: u64, reply: &[u8]) {
        if let Some(waiting) = self.writes.remove(&ticket) {
            self.finish(waiting, Outcome::Applied(reply.to_vec()));
        }
    }

    /// Fails writes that the protocol did not take.
    pub fn decline(&mut self, tickets: Range<u64>) {
        for ticket in tickets {
            if let Some(waiting) = self.writes.remove(&ticket) {
                self.finish(waiting, Outcome::Failed(Setback::Declined(Refusal::Busy)));
            }
        }
    }

    pub fn add_read(&mut self, now: Duration, waiter: W, bytes: usize) {
        let waiting = self.hold(now, waiter, false, bytes);
        self.reads.push_back(Read { ticket: self.read_ticket, index: None, waiting });
    }

    /// Closes the present ticket, if any read has it. Later reads need a later confirmation.
    pub fn take_reads(&mut self) -> Option<u64> {
        let ticket =
            self.reads.back().map(|read| read.ticket).filter(|&last| last == self.read_ticket)?;
        self.read_ticket += 1;
        Some(ticket)
    }

    pub fn confirm_reads(&mut self, ticket: u64, index: u64) {
        for read in self.reads.iter_mut().take_while(|read| read.ticket <= ticket) {
            read.index.get_or_insert(index);
        }
    }

    pub fn release_reads(&mut self, applied: u64) {
        while let Some(read) =
            self.reads.pop_front_if(|read| read.index.is_some_and(|index| index <= applied))
        {
            self.finish(read.waiting, Outcome::Confirmed);
        }
    }

    /// Fails everything. Writes in the open batch are still submitted, which the doubt allows.
    pub fn interrupt(&mut self) {
        self.fail_oldest(&Setback::Interrupted, Duration::MAX);
    }

    /// Fails what is overdue, and returns whether anything was.
    pub fn expire(&mut self, now: Duration) -> bool {
        let outcomes = self.outcomes.len();
        self.fail_oldest(&Setback::Stalled, now);
        self.outcomes.len() > outcomes
    }

    pub fn fail(&mut self, waiter: W, setback: Setback) {
        self.outcomes.push_back((waiter, Outcome::Failed(setback)));
    }

    /// Whether writes, or reads, have done nothing but fail for as long as one may take.
    pub fn take_complaint(&mut self, now: Duration) -> bool {
        let is_due = |drought: &Drought| drought.has_failed && now >= drought.due;
        let is_complaint = self.droughts.iter().flatten().any(is_due);
        self.droughts.iter_mut().flatten().for_each(|drought| drought.has_failed = false);
        if is_complaint {
            self.forgive();
        }
        is_complaint
    }

    pub fn forgive(&mut self) {
        self.droughts = [None; 2];
    }

    pub fn next_outcome(&mut self) -> Option<(W, Outcome)> {
        self.outcomes.pop_front()
    }

    fn fail_oldest(&mut self, setback: &Setback, due: Duration) {
        while let Some(oldest) = self.writes.first_entry().filter(|oldest| oldest.get().due <= due)
        {
            let waiting = oldest.remove();
            self.finish(waiting, Outcome::Failed(setback.clone()));
        }
        while let Some(read) = self.reads.pop_front_if(|read| read.waiting.due <= due) {
            self.finish(read.waiting, Outcome::Failed(setback.clone()));
        }
    }

    fn hold(&mut self, now: Duration, waiter: W, is_write: bool, bytes: usize) -> Waiting<W> {
        let bytes = bytes + OVERHEAD_BYTES;
        self.held_bytes += bytes;
        let queueing = Duration::from_millis((self.held_bytes / BYTES_PER_MS_MIN) as u64);
        let due = now + self.patience + queueing;
        let drought = &mut self.droughts[usize::from(is_write)];
        drought.take_if(|drought| now > drought.last_request + 5 * self.patience);
        drought.get_or_insert(Drought { due, last_request: now, has_failed: false }).last_request =
            now;
        Waiting { waiter, is_write, bytes, due }
    }

    fn finish(&mut self, waiting: Waiting<W>, outcome: Outcome) {
        self.held_bytes -= waiting.bytes;
        match (&outcome, &mut self.droughts[usize::from(waiting.is_write)]) {
            (Outcome::Applied(_) | Outcome::Confirmed, drought) => *drought = None,
            (Outcome::Failed(Setback::Stalled | Setback::Interrupted), Some(drought)) => {
                drought.has_failed = true
            }
            (Outcome::Failed(_), _) => {}
        }
        self.outcomes.push_back((waiting.waiter, outcome));
    }
}
