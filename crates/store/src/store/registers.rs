//! The store as registers. A cluster uses either these or the ordered operations, never both.

use std::ops::Bound;

use recipe_shield::Entropy;
use recipe_wire::kv::Refusal;
use recipe_wire::registers::{Lost, Registers, Stamp};

use super::{ENTRY_OVERHEAD_BYTES, Store, cost};
use crate::HostMemory;
use crate::arena::Sealed;
use crate::index::{Index, Slot};

#[derive(Clone, Copy)]
enum Contents {
    Value(Sealed),
    Tombstone,
    Lost,
}

/// Stamps come in any order, so the index's own versions only count insertions.
pub struct Bank {
    index: Index<(Stamp, Contents)>,
    tombstones: u64,
    lost: u64,
    ever_lost: u64,
}

impl Bank {
    pub fn new(entropy: &mut Entropy) -> Self {
        Self { index: Index::new(entropy), tombstones: 0, lost: 0, ever_lost: 0 }
    }

    pub fn keys(&self) -> u64 {
        self.index.keys() as u64 - self.tombstones
    }

    #[inline]
    fn get(&self, key: &[u8]) -> Option<(Stamp, Contents)> {
        self.index.get(key).map(|entry| *entry.value())
    }
}

fn cost_of(key: &[u8], contents: Contents) -> u64 {
    cost(key, if let Contents::Value(sealed) = contents { sealed.length() } else { 0 })
}

fn is_needed(held: Option<(Stamp, Contents)>, stamp: Stamp) -> bool {
    match held {
        Some((own, Contents::Lost)) => stamp >= own,
        Some((own, _)) => stamp > own,
        None => stamp > Stamp::default(),
    }
}

impl<H: HostMemory> Store<H> {
    /// Changes the index and the counts. The old value's room in the arena is the caller's to free.
    #[inline]
    fn replace(&mut self, slot: Option<Slot>, key: &[u8], new: Option<(Stamp, Contents)>) {
        let bank = &mut self.bank;
        if let Some((_, old)) = slot.map(|slot| *bank.index[slot].value()) {
            self.used_bytes -= cost_of(key, old);
            bank.tombstones -= u64::from(matches!(old, Contents::Tombstone));
            bank.lost -= u64::from(matches!(old, Contents::Lost));
        }
        if let Some((_, new)) = new {
            self.used_bytes += cost_of(key, new);
            bank.tombstones += u64::from(matches!(new, Contents::Tombstone));
            bank.lost += u64::from(matches!(new, Contents::Lost));
            bank.ever_lost += u64::from(matches!(new, Contents::Lost));
        }
        match (slot, new) {
            (Some(slot), Some(new)) => bank.index.update(slot, bank.index[slot].version(), new),
            (None, Some(new)) => _ = bank.index.insert(key, bank.index.newest_version() + 1, new),
            (Some(slot), None) => bank.index.remove(slot),
            (None, None) => {}
        }
    }

    fn lose(&mut self, key: &[u8], stamp: Stamp, sealed: Option<Sealed>) -> Lost {
        sealed.inspect(|sealed| self.arena.free(sealed));
        self.arena.reclaim();
        self.replace(self.bank.index.find(key), key, Some((stamp, Contents::Lost)));
        Lost
    }

    pub(super) fn scrub_registers(&mut self, budget_bytes: usize) {
        let mut spent_bytes = 0;
        for _ in 0..self.bank.index.slots() {
            self.scrubbed = (self.scrubbed + 1) % self.bank.index.slots();
            spent_bytes += ENTRY_OVERHEAD_BYTES as usize;
            if let Some(entry) = self.bank.index.occupant(self.scrubbed)
                && let (stamp, Contents::Value(sealed)) = *entry.value()
            {
                spent_bytes += sealed.length();
                if self.arena.peek(&sealed).is_err() {
                    let key = entry.key().to_vec();
                    self.lose(&key, stamp, Some(sealed));
                }
            }
            if spent_bytes >= budget_bytes {
                break;
            }
        }
    }
}

impl<H: HostMemory> Registers for Store<H> {
    fn prefetch(&self, keys: &mut dyn Iterator<Item = &[u8]>, with_values: bool) {
        self.bank.index.prefetch(keys, false, |(_, contents)| match contents {
            Contents::Value(sealed) if with_values => self.arena.prefetch(sealed),
            _ => {}
        });
    }

    fn stamp(&self, key: &[u8]) -> Stamp {
        self.bank.get(key).map(|(stamp, _)| stamp).unwrap_or_default()
    }

    fn has_value(&self, key: &[u8]) -> bool {
        !matches!(self.bank.get(key), None | Some((_, Contents::Tombstone)))
    }

    fn needs(&self, key: &[u8], stamp: Stamp) -> bool {
        is_needed(self.bank.get(key), stamp)
    }

    fn read(&mut self, key: &[u8], out: &mut Vec<u8>) -> Result<(Stamp, bool), Lost> {
        match self.bank.get(key) {
            None => Ok((Stamp::default(), false)),
            Some((stamp, Contents::Tombstone)) => Ok((stamp, false)),
            Some((_, Contents::Lost)) => Err(Lost),
            Some((stamp, Contents::Value(sealed))) => match self.arena.read(&sealed, out) {
                Ok(()) => Ok((stamp, true)),
                Err(_) => Err(self.lose(key, stamp, Some(sealed))),
            },
        }
    }

    fn merge(&mut self, key: &[u8], stamp: Stamp, value: Option<&[u8]>) -> Result<(), Lost> {
        let slot = self.bank.index.find(key);
        let held = slot.map(|slot| *self.bank.index[slot].value());
        let old = match held {
            Some((_, Contents::Lost)) if !is_needed(held, stamp) => return Err(Lost),
            _ if !is_needed(held, stamp) => return Ok(()),
            Some((_, Contents::Value(sealed))) => Some(sealed),
            _ => None,
        };
        let contents = match value {
            Some(value) => match self.arena.write(value, old.as_ref()) {
                Ok(sealed) => Contents::Value(sealed),
                Err(_) => return Err(self.lose(key, stamp, old)),
            },
            None => {
                old.inspect(|sealed| self.arena.free(sealed));
                Contents::Tombstone
            }
        };
        self.replace(slot, key, Some((stamp, contents)));
        Ok(())
    }

    fn forget(&mut self, key: &[u8], stamp: Stamp) {
        if matches!(self.bank.get(key), Some((own, Contents::Tombstone)) if own == stamp) {
            self.replace(self.bank.index.find(key), key, None);
        }
    }

    fn visit(&self, start: Bound<&[u8]>, visitor: &mut dyn FnMut(&[u8], Stamp, bool) -> bool) {
        self.bank.index.starting_at(start).all(|entry| {
            let (stamp, contents) = *entry.value();
            visitor(entry.key(), stamp, !matches!(contents, Contents::Tombstone))
        });
    }

    fn make_room(&self, key: &[u8], value_bytes: usize, growth_bytes: u64) -> Result<u64, Refusal> {
        let held = self.bank.get(key).map_or(0, |(_, contents)| cost_of(key, contents));
        let growth = cost(key, value_bytes).saturating_sub(held);
        if growth > 0 && self.used_bytes + growth_bytes + growth > self.capacity_bytes {
            return Err(Refusal::Full { capacity_bytes: self.capacity_bytes });
        }
        Ok(growth_bytes + growth)
    }

    fn has_tombstones(&self) -> bool {
        self.bank.tombstones > 0
    }

    fn losses(&self) -> (u64, u64) {
        (self.bank.ever_lost, self.bank.lost)
    }
}

#[cfg(test)]
mod tests {
    use recipe_shield::Protection;

    use super::*;
    use crate::SharedMemory;

    #[test]
    fn full_store_refuses_growth_until_a_tombstone_is_collected() {
        let (value, capacity_bytes) = ([7; 100], cost(b"a", 100));
        let (memory, entropy) = (SharedMemory::default(), &mut Entropy::from_seed(0));
        let mut store = Store::new(memory, entropy, Protection::Confidential, capacity_bytes);
        let (full, stamp) =
            (Err(Refusal::Full { capacity_bytes }), |counter| Stamp { counter, writer: 1 });
        assert_eq!(store.make_room(b"a", 100, 0), Ok(capacity_bytes));
        assert_eq!(store.make_room(b"a", 100, 1), full, "promised room counts");

        store.merge(b"a", stamp(1), Some(&value)).unwrap();
        assert_eq!(store.make_room(b"a", 100, 0), Ok(0));
        assert_eq!(store.make_room(b"a", 101, 0), full);
        store.merge(b"a", stamp(2), None).unwrap();
        assert_eq!(store.make_room(b"b", 100, 0), full);

        store.forget(b"a", stamp(2));
        assert_eq!(store.make_room(b"b", 100, 0), Ok(capacity_bytes));
    }
}
