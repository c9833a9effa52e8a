//! Operations that change the store. Each is checked in full before it changes anything.

use std::collections::BTreeMap;
use std::ops::Bound;

use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::{
    Check, Command, Condition, Deadline, Entry, Item, Outcome, Refusal, Run, Step,
    VERSION_FLOOR_MAX, Write,
};

use super::{Fault, Stop, Store, admit_key, cost};
use crate::HostMemory;
use crate::index::Slot;

pub(super) type Executed = Result<Outcome<'static>, Stop>;

impl<H: HostMemory> Store<H> {
    #[inline]
    pub(super) fn execute(
        &mut self,
        command: Command<'_>,
        scope: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        admit(command, scope)?;
        let outcome = match command {
            Command::Put { key, value, condition } => self.put(key, value, condition)?,
            Command::Delete { key, condition } => self.delete(key, condition),
            Command::Increment { key, by } => self.increment(key, by)?,
            Command::Atomic { checks, writes } => self.atomic(checks, writes)?,
            Command::Set { key, value, deadline, requirement, returns_old } => {
                return self.exchange(
                    key,
                    Some((value, deadline)),
                    requirement,
                    returns_old,
                    reply,
                );
            }
            Command::Remove { key, requirement, returns_old } => {
                return self.exchange(key, None, requirement, returns_old, reply);
            }
            Command::Append { key, suffix } => self.append(key, suffix)?,
            Command::Expire { key, deadline, old_min, old_max } => {
                self.expire(key, deadline, old_min..=old_max)
            }
            Command::Flush => self.flush(scope),
            Command::Transaction { watches, steps } => {
                return self.transact(watches, steps, scope, reply);
            }
            Command::RaiseVersion { floor } => {
                self.revision = self.revision.max(floor);
                Outcome::Written { version: self.revision }
            }
        };
        outcome.encode(reply);
        Ok(())
    }

    #[inline]
    fn put(&mut self, key: &[u8], value: &[u8], condition: Condition) -> Executed {
        let slot = self.index.find(key);
        if !self.holds(condition, slot) {
            return Ok(Outcome::ConditionFailed { index: 0 });
        }
        self.ensure_room(self.cost_of(slot), cost(key, value.len()))?;
        self.commit_put(slot, key, value, Deadline::NEVER)?;
        Ok(Outcome::Written { version: self.revision })
    }

    fn delete(&mut self, key: &[u8], condition: Condition) -> Outcome<'static> {
        let slot = self.index.find(key);
        if !self.holds(condition, slot) {
            return Outcome::ConditionFailed { index: 0 };
        }
        let existed = self.live(slot).is_some();
        self.commit_delete(slot);
        Outcome::Deleted { existed }
    }

    fn atomic<'a>(&mut self, checks: Run<'a, Check<'a>>, writes: Run<'a, Write<'a>>) -> Executed {
        for (index, check) in (0..).zip(checks) {
            if !self.holds(check.condition, self.index.find(check.key)) {
                return Ok(Outcome::ConditionFailed { index });
            }
        }
        self.ensure_room_for_all(writes)?;
        for write in writes {
            match write {
                Write::Put { key, value } => {
                    self.commit_put(self.index.find(key), key, value, Deadline::NEVER)?
                }
                Write::Delete { key } => self.commit_delete(self.index.find(key)),
            }
        }
        Ok(Outcome::Written { version: self.revision })
    }

    fn flush(&mut self, scope: &[u8]) -> Outcome<'static> {
        if scope.is_empty() {
            // Far quicker than one by one. A copy that lags then starts over, on an empty store.
            for entry in self.index.newer_than(0) {
                self.departures.record(entry.key(), entry.version());
            }
            self.clear(self.revision + 1);
        }
        while let Some(slot) = self.first_within(scope) {
            self.commit_delete(Some(slot));
        }
        Outcome::Written { version: self.revision }
    }

    fn first_within(&self, scope: &[u8]) -> Option<Slot> {
        let first = self.index.starting_at(Bound::Included(scope)).next()?;
        self.index.find(first.key()).filter(|_| first.key().starts_with(scope))
    }

    #[inline]
    fn holds(&self, condition: Condition, slot: Option<Slot>) -> bool {
        condition.holds(self.live(slot).map(|slot| self.index[slot].version()))
    }

    #[inline]
    pub(super) fn ensure_room(&self, freed_bytes: u64, taken_bytes: u64) -> Result<(), Refusal> {
        if self.used_bytes - freed_bytes + taken_bytes > self.capacity_bytes {
            return Err(Refusal::Full { capacity_bytes: self.capacity_bytes });
        }
        Ok(())
    }

    /// Only the end result has to fit, in which each key counts once, by its last write.
    fn ensure_room_for_all<'a>(&self, writes: Run<'a, Write<'a>>) -> Result<(), Refusal> {
        let costs = writes.map(|write| match write {
            Write::Put { key, value } => (key, cost(key, value.len())),
            Write::Delete { key } => (key, 0),
        });
        // Far from full, the worst case fits and keys need not be told apart.
        self.ensure_room(0, costs.clone().map(|(_, cost)| cost).sum()).or_else(|_| {
            let mut last_costs = BTreeMap::new();
            last_costs.extend(costs);
            let freed_bytes = last_costs.keys().map(|key| self.cost_of(self.index.find(key))).sum();
            self.ensure_room(freed_bytes, last_costs.values().sum())
        })
    }

    #[inline]
    pub(super) fn commit_put(
        &mut self,
        slot: Option<Slot>,
        key: &[u8],
        value: &[u8],
        deadline: Deadline,
    ) -> Result<(), Fault> {
        self.set(slot, Entry { key, version: self.revision + 1, deadline, value })?;
        self.revision += 1;
        Ok(())
    }

    pub(super) fn commit_delete(&mut self, slot: Option<Slot>) {
        self.revision += 1;
        if let Some(slot) = slot {
            let entry = &self.index[slot];
            self.deletions.record(self.revision, entry.key());
            self.departures.record(entry.key(), entry.version());
            self.unset(slot);
        }
    }
}

/// Checks what does not depend on the state.
#[inline]
fn admit(command: Command<'_>, scope: &[u8]) -> Result<(), Refusal> {
    match command {
        Command::Put { key, value, .. } | Command::Set { key, value, .. } => {
            admit_write(Write::Put { key, value }, scope)
        }
        Command::Delete { key, .. }
        | Command::Increment { key, .. }
        | Command::Remove { key, .. }
        | Command::Append { key, .. }
        | Command::Expire { key, .. } => admit_key(key, scope),
        Command::Atomic { mut checks, mut writes } => {
            checks.try_for_each(|check| admit_key(check.key, scope))?;
            writes.try_for_each(|write| admit_write(write, scope))
        }
        Command::RaiseVersion { floor } if floor > VERSION_FLOOR_MAX => Err(Refusal::Overflow),
        Command::RaiseVersion { .. } => admit_key(b"", scope),
        Command::Transaction { mut watches, mut steps } => {
            watches.try_for_each(|watch| admit_key(watch.key, scope))?;
            steps.try_for_each(|step| match step {
                Step::Command(command) => admit(command, scope),
                Step::Query(_) => Ok(()),
            })
        }
        Command::Flush => Ok(()),
    }
}

#[inline]
fn admit_write(write: Write<'_>, scope: &[u8]) -> Result<(), Refusal> {
    let (Write::Put { key, .. } | Write::Delete { key }) = write;
    admit_key(key, scope)?;
    match write {
        Write::Put { value, .. } if value.len() > VALUE_BYTES_MAX => Err(Refusal::ValueTooLong),
        _ => Ok(()),
    }
}
