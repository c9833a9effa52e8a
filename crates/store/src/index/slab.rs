//! The entries themselves, threaded on a list in version order.

use std::iter::successors;
use std::ops::Index;

use super::Key;
use crate::memory::prefetch;

/// Where an entry lies. It stays the same until the entry is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot(u32);

impl Slot {
    /// The end of a list.
    const NONE: Self = Self(u32::MAX);

    #[inline]
    fn some(self) -> Option<Self> {
        (self != Self::NONE).then_some(self)
    }
}

/// No write takes this version, so it marks a vacant slot.
const VACANT: u64 = 0;

/// A key, its version and what the index holds for it.
pub struct Entry<V> {
    key: Key,
    version: u64,
    older: Slot,
    /// In a vacant slot, the next vacant slot.
    newer: Slot,
    value: V,
}

impl<V> Entry<V> {
    /// The key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The version of the key's last write.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version
    }

    /// What the index holds for the key.
    #[inline]
    pub fn value(&self) -> &V {
        &self.value
    }
}

/// Entries by slot and by version.
pub struct Slab<V> {
    entries: Vec<Entry<V>>,
    oldest: Slot,
    newest: Slot,
    vacant: Slot,
    len: usize,
}

impl<V> Slab<V> {
    pub fn new() -> Self {
        let none = Slot::NONE;
        Self { entries: Vec::new(), oldest: none, newest: none, vacant: none, len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn newest_version(&self) -> u64 {
        self.newest.some().map_or(0, |slot| self[slot].version)
    }

    pub fn slots(&self) -> usize {
        self.entries.len()
    }

    pub fn occupant(&self, position: usize) -> Option<&Entry<V>> {
        self.entries.get(position).filter(|entry| entry.version != VACANT)
    }

    #[inline]
    pub fn prefetch(&self, slot: Slot) {
        prefetch(std::ptr::from_ref(&self[slot]).cast(), size_of::<Entry<V>>());
    }

    /// Prefetches the entries that a new version of the one in `slot` changes too.
    #[inline]
    pub fn prefetch_neighbours(&self, slot: Slot) {
        let neighbours = [self[slot].older, self[slot].newer].into_iter().filter_map(Slot::some);
        neighbours.for_each(|slot| prefetch(std::ptr::from_ref(&self[slot].older).cast(), 8));
    }

    pub fn insert(&mut self, key: &[u8], version: u64, value: V) -> Slot {
        let entry =
            Entry { key: Key::new(key), version, older: Slot::NONE, newer: Slot::NONE, value };
        let slot = if let Some(slot) = self.vacant.some() {
            self.vacant = std::mem::replace(self.entry_mut(slot), entry).newer;
            slot
        } else {
            assert!(self.entries.len() < Slot::NONE.0 as usize, "memory runs out before slots do");
            self.entries.push(entry);
            Slot(self.entries.len() as u32 - 1)
        };
        self.len += 1;
        self.link_newest(slot);
        slot
    }

    #[inline]
    pub fn update(&mut self, slot: Slot, version: u64, value: V) {
        let entry = self.entry_mut(slot);
        entry.value = value;
        if std::mem::replace(&mut entry.version, version) != version {
            self.unlink(slot);
            self.link_newest(slot);
        }
    }

    pub fn remove(&mut self, slot: Slot) {
        self.unlink(slot);
        let next_vacant = std::mem::replace(&mut self.vacant, slot);
        let entry = self.entry_mut(slot);
        (entry.key, entry.version, entry.newer) = (Key::new(&[]), VACANT, next_vacant);
        self.len -= 1;
    }

    /// Samples √N slots for the nearest start, which leaves about √N links to walk.
    pub fn newer_than(&self, version: u64) -> impl Iterator<Item = &Entry<V>> {
        let samples = self.entries.iter().step_by(self.entries.len().isqrt().max(1));
        let start = samples
            .filter(|entry| entry.version != VACANT && entry.version <= version)
            .max_by_key(|entry| entry.version)
            .map_or(self.oldest, |entry| entry.newer);
        let entry_at = |slot: Slot| slot.some().map(|slot| &self[slot]);
        successors(entry_at(start), move |entry| entry_at(entry.newer))
            .skip_while(move |entry| entry.version <= version)
    }

    #[inline]
    fn link_newest(&mut self, slot: Slot) {
        debug_assert!(self[slot].version > self.newest_version());
        self.join(self.newest, slot);
        self.join(slot, Slot::NONE);
    }

    #[inline]
    fn unlink(&mut self, slot: Slot) {
        self.join(self[slot].older, self[slot].newer);
    }

    #[inline]
    fn join(&mut self, older: Slot, newer: Slot) {
        match older.some() {
            Some(older) => self.entry_mut(older).newer = newer,
            None => self.oldest = newer,
        }
        match newer.some() {
            Some(newer) => self.entry_mut(newer).older = older,
            None => self.newest = older,
        }
    }

    #[inline]
    fn entry_mut(&mut self, slot: Slot) -> &mut Entry<V> {
        &mut self.entries[slot.0 as usize]
    }
}

impl<V> Index<Slot> for Slab<V> {
    type Output = Entry<V>;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry<V> {
        &self.entries[slot.0 as usize]
    }
}
