//! The trusted index: one slab of entries, reached by hash, in key order or in version order.

mod hashed;
mod key;
mod ordered;
mod slab;

use std::ops::Bound;

use arrayvec::ArrayVec;
use recipe_shield::Entropy;

use hashed::Hashed;
pub(crate) use key::Key;
use ordered::Ordered;
use slab::Slab;
pub use slab::{Entry, Slot};

/// About as many loads as a processor keeps in flight.
pub(crate) const PREFETCH_KEYS: usize = 32;

/// A map from keys to versioned values. No order that it offers depends on its hash seeds.
pub struct Index<V> {
    slab: Slab<V>,
    hashed: Hashed,
    ordered: Ordered,
}

impl<V> Index<V> {
    /// An empty index.
    pub fn new(entropy: &mut Entropy) -> Self {
        let hashed = Hashed::new(entropy.number(), entropy.number());
        Self { slab: Slab::new(), hashed, ordered: Ordered::default() }
    }

    /// The number of keys.
    pub fn keys(&self) -> usize {
        self.slab.len()
    }

    /// Where the entry for `key` lies.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<Slot> {
        self.hashed.find(key, |slot| self.slab[slot].key() == key)
    }

    /// The entry for `key`.
    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Entry<V>> {
        self.find(key).map(|slot| &self.slab[slot])
    }

    /// Starts to load the entries of `keys` into the cache, and shows `visit` their values.
    ///
    /// One look-up waits for three cache misses in a row. Here those of many keys overlap.
    #[inline]
    pub(crate) fn prefetch<'a>(
        &self,
        mut keys: impl Iterator<Item = &'a [u8]>,
        for_new_versions: bool,
        mut visit: impl FnMut(&V),
    ) {
        loop {
            let window: ArrayVec<_, PREFETCH_KEYS> = keys.by_ref().take(PREFETCH_KEYS).collect();
            if window.len() < 2 {
                return;
            }
            let slots = window.iter().filter_map(|key| self.hashed.guess(key));
            let slots: ArrayVec<_, PREFETCH_KEYS> =
                slots.inspect(|&slot| self.slab.prefetch(slot)).collect();
            for slot in slots {
                visit(self.slab[slot].value());
                if for_new_versions {
                    self.slab.prefetch_neighbours(slot);
                }
            }
        }
    }

    /// Adds a key that is absent. Its version must be the newest.
    pub fn insert(&mut self, key: &[u8], version: u64, value: V) -> Slot {
        let slot = self.slab.insert(key, version, value);
        self.hashed.insert(key, slot);
        self.ordered.insert(&self.slab, slot);
        slot
    }

    /// Replaces a value. Its version must be unchanged, or else the newest.
    #[inline]
    pub fn update(&mut self, slot: Slot, version: u64, value: V) {
        self.slab.update(slot, version, value);
    }

    /// Removes an entry.
    pub fn remove(&mut self, slot: Slot) {
        self.ordered.remove(&self.slab, slot);
        self.hashed.remove(self.slab[slot].key(), slot);
        self.slab.remove(slot);
    }

    /// The entries from `start` on, in key order.
    pub fn starting_at(&self, start: Bound<&[u8]>) -> impl Iterator<Item = &Entry<V>> {
        self.ordered.starting_at(&self.slab, start).map(|slot| &self.slab[slot])
    }

    /// The entries with a greater version, in version order.
    pub(crate) fn newer_than(&self, version: u64) -> impl Iterator<Item = &Entry<V>> {
        self.slab.newer_than(version)
    }

    /// The greatest version, or 0 if there is no entry.
    pub(crate) fn newest_version(&self) -> u64 {
        self.slab.newest_version()
    }

    /// The number of slots, vacant or not.
    pub(crate) fn slots(&self) -> usize {
        self.slab.slots()
    }

    /// The entry in the slot at `position`, if there is one.
    pub(crate) fn occupant(&self, position: usize) -> Option<&Entry<V>> {
        self.slab.occupant(position)
    }

    /// Removes every entry.
    pub(crate) fn clear(&mut self) {
        (self.slab, self.ordered) = (Slab::new(), Ordered::default());
        self.hashed.clear();
    }
}

impl<V> std::ops::Index<Slot> for Index<V> {
    type Output = Entry<V>;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry<V> {
        &self.slab[slot]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn assert_agrees(index: &Index<()>, model: &BTreeMap<Vec<u8>, u64>, key: &[u8], after: u64) {
        assert_eq!(index.keys(), model.len());
        for start in [Bound::Unbounded, Bound::Included(key), Bound::Excluded(key)] {
            let expected = model.range::<[u8], _>((start, Bound::Unbounded));
            assert!(index.starting_at(start).map(Entry::key).eq(expected.map(|(key, _)| key)));
        }
        let mut newer: Vec<_> = model.values().copied().filter(|&v| v > after).collect();
        newer.sort_unstable();
        assert!(index.newer_than(after).map(Entry::version).eq(newer));
    }

    #[test]
    fn orders_hold_while_leaves_split_and_merge() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let (mut index, mut model) = (Index::new(&mut Entropy::from_seed(1)), BTreeMap::new());
        for version in 1..120_000 {
            let number = rng.random_range(0..4000);
            let key = format!("{number:<width$}", width = number % 30).into_bytes();
            let filling = version / 40_000 % 2 == 0 && rng.random_bool(0.8);
            match (index.find(&key), filling) {
                (Some(slot), true) => index.update(slot, version, ()),
                (None, true) => _ = index.insert(&key, version, ()),
                (Some(slot), false) => index.remove(slot),
                (None, false) => {}
            }
            if filling {
                model.insert(key.clone(), version);
            } else {
                model.remove(&key);
            }
            assert_eq!(index.get(&key).map(Entry::version), model.get(&key).copied());
            if version % 1000 == 0 {
                assert_agrees(&index, &model, &key, version.saturating_sub(number as u64));
            }
        }
    }
}
