//! The key-value state machine: the index and the arena, kept in step.

mod changes;
mod chunk;
mod clock;
mod command;
mod deadlines;
mod deletions;
mod departures;
mod edit;
mod expiry;
mod group;
mod query;
mod registers;
mod repair;
mod transfer;

use arrayvec::ArrayVec;
use recipe_shield::{Entropy, Protection};
use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::{Command, Entry, Item, Outcome, Query, REPLY_BYTES_TARGET, Refusal, Run};
use recipe_wire::registers::Registers;

use crate::arena::{Arena, Sealed};
use crate::index::{Index, PREFETCH_KEYS, Slot};
use crate::memory::prefetch;
use crate::{Damaged, HostMemory, Progress, StateMachine, Usage};
use clock::Clock;
use deadlines::Deadlines;
use deletions::Deletions;
use departures::Departures;
use registers::Bank;
use repair::Fault;

/// What each entry counts against the capacity besides its key and value: about what the index
/// spends on it.
pub const ENTRY_OVERHEAD_BYTES: u64 = 96;

/// Of a request. More would push its start out of the cache again.
const PREFETCH_BYTES_MAX: usize = 256 << 10;

/// An ordered key-value store whose values lie sealed in host memory.
///
/// It speaks [`recipe_wire::kv`]. From [`Damaged`], or the first chunk of a transfer, until the
/// last chunk, it answers no request and exports nothing.
pub struct Store<H> {
    index: Index<Sealed>,
    bank: Bank,
    arena: Arena<H>,
    deletions: Deletions,
    departures: Departures,
    deadlines: Deadlines,
    clock: Clock,
    /// The version that the latest write or delete took. No deletion up to it is outstanding.
    revision: u64,
    /// Set while this copy is not whole: entries with a greater version may be missing or damaged.
    lacks_after: Option<u64>,
    used_bytes: u64,
    capacity_bytes: u64,
    /// The slot that was scrubbed last.
    scrubbed: usize,
    /// What the present request has read without putting it in the reply.
    effort_bytes: usize,
}

impl<H: HostMemory> Store<H> {
    /// An empty store. Every replica must be given the same `capacity_bytes`.
    pub fn new(
        memory: H,
        entropy: &mut Entropy,
        protection: Protection,
        capacity_bytes: u64,
    ) -> Self {
        Self {
            index: Index::new(entropy),
            bank: Bank::new(entropy),
            arena: Arena::new(memory, entropy.secret(), protection),
            deletions: Deletions::after(0),
            departures: Departures::new(),
            deadlines: Deadlines::new(),
            clock: Clock::default(),
            revision: 0,
            lacks_after: None,
            used_bytes: 0,
            capacity_bytes,
            scrubbed: 0,
            effort_bytes: 0,
        }
    }

    /// The number of keys.
    pub fn keys(&self) -> u64 {
        self.index.keys() as u64 + self.bank.keys()
    }

    /// The bytes of all keys and values, and [`ENTRY_OVERHEAD_BYTES`] for each.
    pub fn used_bytes(&self) -> u64 {
        self.used_bytes
    }

    /// Stores `entry`, whose key lies in `slot` if anywhere. On failure the index is unchanged.
    #[inline]
    fn set(&mut self, slot: Option<Slot>, entry: Entry<'_>) -> Result<(), Fault> {
        let Entry { key, version, deadline, value } = entry;
        let old = slot.map(|slot| self.index[slot].value());
        let sealed = self.arena.write(value, old).map_err(|Damaged| Fault::WRITE)?;
        self.used_bytes = self.used_bytes - self.cost_of(slot) + cost(key, value.len());
        let slot = match slot {
            Some(slot) => {
                self.deadlines.remove(self.index[slot].version());
                self.index.update(slot, version, sealed);
                slot
            }
            None => self.index.insert(key, version, sealed),
        };
        self.deadlines.insert(version, slot, deadline);
        Ok(())
    }

    /// Drops every entry, and all memory of deletions.
    fn clear(&mut self, revision: u64) {
        self.index.clear();
        self.arena.clear();
        (self.deadlines, self.deletions) = (Deadlines::new(), Deletions::after(revision));
        (self.revision, self.used_bytes) = (revision, 0);
    }

    fn unset(&mut self, slot: Slot) {
        self.deadlines.remove(self.index[slot].version());
        self.used_bytes -= self.cost_of(Some(slot));
        self.arena.free(self.index[slot].value());
        self.index.remove(slot);
    }

    #[inline]
    fn cost_of(&self, slot: Option<Slot>) -> u64 {
        slot.map_or(0, |slot| cost(self.index[slot].key(), self.index[slot].value().length()))
    }

    #[inline]
    fn spent_bytes(&self, reply: &[u8]) -> usize {
        reply.len() + self.effort_bytes
    }

    /// Runs `step` on each operation, until [`REPLY_BYTES_TARGET`] is spent.
    #[inline]
    fn serve<'a, T: Operation<'a>>(
        &mut self,
        body: &'a [u8],
        reply: &mut Vec<u8>,
        mut step: impl FnMut(&mut Self, T, &mut Vec<u8>) -> Result<(), Stop>,
    ) -> Result<(), Damaged> {
        self.ensure_whole()?;
        // Parsing hops from one operation to the next, and would wait for each.
        prefetch(body.as_ptr(), body.len().min(PREFETCH_BYTES_MAX));
        let Ok(mut operations) = Run::request(body) else {
            Outcome::Refused(Refusal::Malformed).encode(reply);
            return Ok(());
        };
        let start = reply.len();
        self.effort_bytes = 0;
        let mut window = ArrayVec::<T, PREFETCH_KEYS>::new();
        while !operations.as_bytes().is_empty() {
            window.extend(operations.by_ref().take(PREFETCH_KEYS));
            let keys = window.iter().copied().filter_map(T::plain_key);
            self.index.prefetch(keys, T::WRITES, |sealed| self.arena.prefetch(sealed));
            for operation in window.drain(..) {
                if let Err(fault) = step(self, operation, reply).or_else(|stop| stop.report(reply))
                {
                    reply.truncate(start);
                    return Err(self.rewind(fault));
                }
                if self.spent_bytes(reply) - start > REPLY_BYTES_TARGET {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

impl<H: HostMemory> StateMachine for Store<H> {
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.serve(command, reply, |store, command, reply| store.execute(command, scope, reply))
    }

    fn query(&mut self, query: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.serve(query, reply, |store, query, reply| store.answer(query, scope, reply))
    }

    fn cursor(&self) -> Vec<u8> {
        let mut cursor = Vec::new();
        self.position().encode(&mut cursor);
        cursor
    }

    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        self.ensure_whole()?;
        let start = chunk.len();
        self.write_chunk(cursor, budget_bytes, chunk).map_err(|fault| {
            chunk.truncate(start);
            self.rewind(fault)
        })
    }

    fn cursor_after(&self, chunk: &[u8]) -> Vec<u8> {
        changes::cursor_after(chunk)
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        self.take_chunk(chunk)
    }

    fn scrub(&mut self, budget_bytes: usize) -> Result<(), Damaged> {
        self.ensure_whole()?;
        self.scrub_registers(budget_bytes);
        self.verify_next_slots(budget_bytes).map_err(|fault| self.rewind(fault))
    }

    fn registers(&mut self) -> Option<&mut dyn Registers> {
        Some(self)
    }

    fn alarm(&self, seat: usize) -> Option<u64> {
        self.ensure_whole().ok()?;
        self.clock.alarm(seat, self.deadlines.earliest())
    }

    fn clock_reported(&mut self, seat: usize, seats: usize, unix_ms: u64) -> Result<(), Damaged> {
        self.ensure_whole()?;
        self.clock.report(seat, seats, unix_ms);
        self.sweep();
        Ok(())
    }

    fn usage(&self) -> Usage {
        Usage { entries: self.keys(), used_bytes: self.used_bytes }
    }
}

/// A query or a command.
trait Operation<'a>: Item<'a> + Copy {
    const WRITES: bool;

    /// Its key, if it is of a common kind that reads or replaces one value.
    fn plain_key(self) -> Option<&'a [u8]>;
}

impl<'a> Operation<'a> for Query<'a> {
    const WRITES: bool = false;

    fn plain_key(self) -> Option<&'a [u8]> {
        if let Self::Get { key } = self { Some(key) } else { None }
    }
}

impl<'a> Operation<'a> for Command<'a> {
    const WRITES: bool = true;

    fn plain_key(self) -> Option<&'a [u8]> {
        if let Self::Put { key, .. } | Self::Set { key, .. } = self { Some(key) } else { None }
    }
}

/// Why an operation has no ordinary outcome.
enum Stop {
    /// It has changed nothing and written nothing to the reply.
    Refused(Refusal),
    Fault(Fault),
}

impl Stop {
    /// Makes a refusal the operation's outcome.
    fn report(self, reply: &mut Vec<u8>) -> Result<(), Fault> {
        match self {
            Self::Refused(refusal) => Outcome::Refused(refusal).encode(reply),
            Self::Fault(fault) => return Err(fault),
        }
        Ok(())
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// What an entry counts against the capacity.
#[inline]
fn cost(key: &[u8], value_bytes: usize) -> u64 {
    (key.len() + value_bytes) as u64 + ENTRY_OVERHEAD_BYTES
}

#[inline]
fn admit_key(key: &[u8], scope: &[u8]) -> Result<(), Refusal> {
    if key.len() > KEY_BYTES_MAX {
        Err(Refusal::KeyTooLong)
    } else if scope.is_empty() || key.starts_with(scope) {
        Ok(())
    } else {
        Err(Refusal::OutOfScope)
    }
}
