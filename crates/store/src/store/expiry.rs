//! Keys whose deadline has come. They are absent at once, and their room is freed by a sweep.

use recipe_wire::kv::Deadline;

use super::Store;
use crate::HostMemory;
use crate::index::Slot;

/// The most keys that one report of a clock sweeps. It bounds the pause.
const SWEEP_KEYS_MAX: usize = 2048;

impl<H: HostMemory> Store<H> {
    /// `slot`, unless its entry has expired.
    #[inline]
    pub(super) fn live(&self, slot: Option<Slot>) -> Option<Slot> {
        slot.filter(|&slot| !self.has_expired(self.index[slot].version()))
    }

    #[inline]
    fn has_expired(&self, version: u64) -> bool {
        self.clock.has_reached(self.deadlines.earliest())
            && self.clock.has_reached(self.deadlines.of(version))
    }

    /// The deadline that a key keeps when only its value changes.
    pub(super) fn deadline_of(&self, live: Option<Slot>) -> Deadline {
        live.map_or(Deadline::NEVER, |slot| self.deadlines.of(self.index[slot].version()))
    }

    /// The entries that wait for the sweep.
    pub(super) fn expired(&self) -> impl Iterator<Item = Slot> {
        let entries = self.deadlines.iter();
        entries.map_while(|(deadline, slot)| self.clock.has_reached(deadline).then_some(slot))
    }

    pub(super) fn sweep(&mut self) {
        for _ in 0..SWEEP_KEYS_MAX {
            let Some(slot) = self.expired().next() else { return };
            self.commit_delete(Some(slot));
        }
    }
}
