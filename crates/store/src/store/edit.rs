//! Commands that depend on a key's old value or deadline.

use std::ops::RangeInclusive;

use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::{Deadline, Item, Outcome, Refusal, Requirement, integer};

use super::command::Executed;
use super::{Fault, Stop, Store, cost};
use crate::HostMemory;
use crate::index::Slot;

/// A value, and its deadline unless the old one stays.
pub type Contents<'a> = (&'a [u8], Option<Deadline>);

impl<H: HostMemory> Store<H> {
    /// Gives `key` new contents, or none.
    pub(super) fn exchange(
        &mut self,
        key: &[u8],
        new: Option<Contents<'_>>,
        requirement: Requirement<'_>,
        returns_old: bool,
        reply: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        let slot = self.index.find(key);
        let live = self.live(slot);
        let is_met = self.meets(requirement, live)?;
        if let (true, Some((value, _))) = (is_met, new) {
            self.ensure_room(self.cost_of(slot), cost(key, value.len()))?;
        }
        if returns_old {
            self.show(live, reply)?;
        }
        let outcome = match new {
            _ if !is_met => Outcome::ConditionFailed { index: 0 },
            Some((value, deadline)) => {
                match deadline.unwrap_or_else(|| self.deadline_of(live)) {
                    deadline if self.clock.has_reached(deadline) => self.commit_delete(slot),
                    deadline => self.commit_put(slot, key, value, deadline)?,
                }
                Outcome::Written { version: self.revision }
            }
            None => {
                self.commit_delete(slot);
                Outcome::Deleted { existed: live.is_some() }
            }
        };
        if !returns_old {
            outcome.encode(reply);
        }
        Ok(())
    }

    pub(super) fn increment(&mut self, key: &[u8], by: i64) -> Executed {
        let slot = self.index.find(key);
        let old = self.live(slot).map_or(Ok(0), |slot| self.counter(slot))?;
        let value = old.checked_add(by).ok_or(Refusal::Overflow)?;
        self.rewrite(slot, key, itoa::Buffer::new().format(value).as_bytes())?;
        Ok(Outcome::Counter { value })
    }

    pub(super) fn append(&mut self, key: &[u8], suffix: &[u8]) -> Executed {
        let slot = self.index.find(key);
        let old = self.live(slot).map(|slot| &self.index[slot]);
        let length = old.map_or(0, |entry| entry.value().length()) + suffix.len();
        if length > VALUE_BYTES_MAX {
            return Err(Refusal::ValueTooLong.into());
        }
        let mut value = Vec::with_capacity(length);
        if let Some(entry) = old {
            self.arena.read(entry.value(), &mut value).map_err(|_| Fault::reading(entry))?;
        }
        self.effort_bytes += value.len();
        value.extend_from_slice(suffix);
        self.rewrite(slot, key, &value)?;
        Ok(Outcome::Counter { value: length as i64 })
    }

    /// The new version is what makes a transfer send the entry again.
    pub(super) fn expire(
        &mut self,
        key: &[u8],
        deadline: Deadline,
        allowed: RangeInclusive<Deadline>,
    ) -> Outcome<'static> {
        let Some(slot) = self.live(self.index.find(key)) else { return Outcome::Absent };
        if !allowed.contains(&self.deadline_of(Some(slot))) {
            return Outcome::ConditionFailed { index: 0 };
        }
        if self.clock.has_reached(deadline) {
            self.commit_delete(Some(slot));
        } else {
            self.revision += 1;
            self.deadlines.remove(self.index[slot].version());
            self.index.update(slot, self.revision, *self.index[slot].value());
            self.deadlines.insert(self.revision, slot, deadline);
        }
        Outcome::Written { version: self.revision }
    }

    /// Changes the value and keeps the deadline.
    fn rewrite(&mut self, slot: Option<Slot>, key: &[u8], value: &[u8]) -> Result<(), Stop> {
        self.ensure_room(self.cost_of(slot), cost(key, value.len()))?;
        Ok(self.commit_put(slot, key, value, self.deadline_of(self.live(slot)))?)
    }

    fn meets(&mut self, requirement: Requirement<'_>, live: Option<Slot>) -> Result<bool, Fault> {
        Ok(match (requirement, live) {
            (Requirement::Any, _) | (Requirement::Absent, None) => true,
            (Requirement::Absent, Some(_)) | (_, None) => false,
            (Requirement::Present, Some(_)) => true,
            (Requirement::Equals(wanted), Some(slot)) => {
                self.index[slot].value().length() == wanted.len() && self.peek(slot)? == wanted
            }
        })
    }

    fn counter(&mut self, slot: Slot) -> Result<i64, Stop> {
        if self.index[slot].value().length() > integer::DIGITS_MAX {
            return Err(Refusal::NotAnInteger.into());
        }
        Ok(integer::parse(self.peek(slot)?).ok_or(Refusal::NotAnInteger)?)
    }

    fn peek(&mut self, slot: Slot) -> Result<&[u8], Fault> {
        let entry = &self.index[slot];
        self.arena.peek(entry.value()).map_err(|_| Fault::reading(entry))
    }
}
