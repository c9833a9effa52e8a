//! Finding damage, and moving the cursor back so that the next transfer repairs it.

use super::{ENTRY_OVERHEAD_BYTES, Store, cost};
use crate::arena::Sealed;
use crate::index::Entry;
use crate::{Damaged, HostMemory};

/// How much is verified on the spot to shorten a repair. It bounds the pause.
const SURVEY_BYTES_MAX: u64 = 4 << 20;

/// Host memory failed. The cursor has yet to be moved back.
#[derive(Clone, Copy)]
pub struct Fault {
    /// The cursor must go back at least to here.
    after_max: u64,
}

impl Fault {
    /// A value could not be written.
    pub const WRITE: Self = Self { after_max: u64::MAX };

    /// The value of `entry` could not be read.
    pub fn reading(entry: &Entry<Sealed>) -> Self {
        Self { after_max: entry.version() - 1 }
    }
}

impl<H: HostMemory> Store<H> {
    #[inline]
    pub(super) fn ensure_whole(&self) -> Result<(), Damaged> {
        if self.lacks_after.is_some() { Err(Damaged) } else { Ok(()) }
    }

    /// Damage seldom comes alone, so the cursor keeps only entries that have just been verified.
    /// One transfer then repairs all that the host has done so far.
    #[cold]
    pub(super) fn rewind(&mut self, fault: Fault) -> Damaged {
        self.arena.reclaim();
        let after_max = fault.after_max.min(self.position().after);
        let mut surveyed_bytes = 0;
        let mut kept = self.index.newer_than(0).take_while(|entry| entry.version() <= after_max);
        let doubted = kept.find(|entry| {
            surveyed_bytes += cost(entry.key(), entry.value().length());
            surveyed_bytes > SURVEY_BYTES_MAX || self.arena.peek(entry.value()).is_err()
        });
        self.lacks_after = Some(doubted.map_or(after_max, |entry| entry.version() - 1));
        Damaged
    }

    /// Goes on round the slab: at least one slot, and at most one lap.
    pub(super) fn verify_next_slots(&mut self, budget_bytes: usize) -> Result<(), Fault> {
        let mut spent_bytes = 0;
        for _ in 0..self.index.slots() {
            self.scrubbed = (self.scrubbed + 1) % self.index.slots();
            spent_bytes += ENTRY_OVERHEAD_BYTES as usize;
            if let Some(entry) = self.index.occupant(self.scrubbed) {
                spent_bytes +=
                    self.arena.peek(entry.value()).map_err(|_| Fault::reading(entry))?.len();
            }
            if spent_bytes >= budget_bytes {
                break;
            }
        }
        Ok(())
    }
}
