//! Operations that change the store. Each is checked in full before it changes anything.

use std::collections::BTreeMap;

use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::{Check, Command, Condition, Outcome, Refusal, Run, Write};

use super::{Fault, Stop, Store, admit_key, cost, integer};
use crate::HostMemory;
use crate::index::Slot;

type Executed = Result<Outcome<'static>, Stop>;

impl<H: HostMemory> Store<H> {
    #[inline]
    pub(super) fn execute(&mut self, command: Command<'_>, scope: &[u8]) -> Executed {
        match command {
            Command::Put { key, value, condition } => {
                admit_write(Write::Put { key, value }, scope)?;
                self.put(key, value, condition)
            }
            Command::Delete { key, condition } => {
                admit_key(key, scope)?;
                Ok(self.delete(key, condition))
            }
            Command::Increment { key, by } => {
                admit_key(key, scope)?;
                self.increment(key, by)
            }
            Command::Atomic { checks, writes } => {
                checks.into_iter().try_for_each(|check| admit_key(check.key, scope))?;
                writes.into_iter().try_for_each(|write| admit_write(write, scope))?;
                self.atomic(checks, writes)
            }
        }
    }

    #[inline]
    fn put(&mut self, key: &[u8], value: &[u8], condition: Condition) -> Executed {
        let slot = self.index.find(key);
        if !self.holds(condition, slot) {
            return Ok(Outcome::ConditionFailed { index: 0 });
        }
        self.ensure_room(self.cost_of(slot), cost(key, value.len()))?;
        self.commit_put(slot, key, value)?;
        Ok(Outcome::Written { version: self.revision })
    }

    fn delete(&mut self, key: &[u8], condition: Condition) -> Outcome<'static> {
        let slot = self.index.find(key);
        if !self.holds(condition, slot) {
            return Outcome::ConditionFailed { index: 0 };
        }
        self.commit_delete(slot, key);
        Outcome::Deleted { existed: slot.is_some() }
    }

    fn increment(&mut self, key: &[u8], by: i64) -> Executed {
        let slot = self.index.find(key);
        let old = slot.map_or(Ok(0), |slot| self.counter(slot))?;
        let value = old.checked_add(by).ok_or(Refusal::Overflow)?;
        let mut digits = itoa::Buffer::new();
        let text = digits.format(value).as_bytes();
        self.ensure_room(self.cost_of(slot), cost(key, text.len()))?;
        self.commit_put(slot, key, text)?;
        Ok(Outcome::Counter { value })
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
                Write::Put { key, value } => self.commit_put(self.index.find(key), key, value)?,
                Write::Delete { key } => self.commit_delete(self.index.find(key), key),
            }
        }
        Ok(Outcome::Written { version: self.revision })
    }

    fn counter(&mut self, slot: Slot) -> Result<i64, Stop> {
        let entry = &self.index[slot];
        if entry.value().length() > integer::DIGITS_MAX {
            return Err(Refusal::NotAnInteger.into());
        }
        let text = self.arena.peek(entry.value()).map_err(|_| Fault::reading(entry))?;
        Ok(integer::parse(text).ok_or(Refusal::NotAnInteger)?)
    }

    #[inline]
    fn holds(&self, condition: Condition, slot: Option<Slot>) -> bool {
        condition.holds(slot.map(|slot| self.index[slot].version()))
    }

    #[inline]
    fn ensure_room(&self, freed_bytes: u64, taken_bytes: u64) -> Result<(), Refusal> {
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
    fn commit_put(&mut self, slot: Option<Slot>, key: &[u8], value: &[u8]) -> Result<(), Fault> {
        self.set(slot, key, self.revision + 1, value)?;
        self.revision += 1;
        Ok(())
    }

    fn commit_delete(&mut self, slot: Option<Slot>, key: &[u8]) {
        self.revision += 1;
        if let Some(slot) = slot {
            self.unset(slot);
            self.deletions.record(self.revision, key);
        }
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
