//! Slots in key order, as a list of sorted leaves. Gets and overwrites never come here.

use std::ops::Bound;

use super::Slot;
use super::slab::Slab;

const LEAF_SLOTS_MAX: usize = 512;

/// No leaf is empty, and sparse neighbours are merged.
#[derive(Default)]
pub struct Ordered {
    leaves: Vec<Vec<Slot>>,
}

impl Ordered {
    pub fn insert<V>(&mut self, slab: &Slab<V>, slot: Slot) {
        let key = slab[slot].key();
        let (leaf, position) = self.partition(slab, |other| other < key);
        let Some(slots) = self.leaves.get_mut(leaf) else { return self.leaves.push(vec![slot]) };
        slots.insert(position, slot);
        if slots.len() == LEAF_SLOTS_MAX {
            let upper = slots.split_off(LEAF_SLOTS_MAX / 2);
            slots.shrink_to_fit();
            self.leaves.insert(leaf + 1, upper);
        }
    }

    pub fn remove<V>(&mut self, slab: &Slab<V>, slot: Slot) {
        let key = slab[slot].key();
        let (leaf, end) = self.partition(slab, |other| other <= key);
        let removed = self.leaves[leaf].remove(end - 1);
        debug_assert_eq!(removed, slot);
        if self.leaves[leaf].is_empty() {
            self.leaves.remove(leaf);
        } else {
            self.merge_if_sparse(leaf + 1);
            self.merge_if_sparse(leaf);
        }
    }

    pub fn starting_at<'a, V>(
        &'a self,
        slab: &Slab<V>,
        start: Bound<&[u8]>,
    ) -> impl Iterator<Item = Slot> + use<'a, V> {
        let (leaf, position) = self.partition(slab, |key| match start {
            Bound::Included(start) => key < start,
            Bound::Excluded(start) => key <= start,
            Bound::Unbounded => false,
        });
        self.leaves[leaf..].iter().flatten().skip(position).copied()
    }

    /// The leaf and position just past the last key that is `before`.
    fn partition<V>(&self, slab: &Slab<V>, before: impl Fn(&[u8]) -> bool) -> (usize, usize) {
        let before = |slot: &Slot| before(slab[*slot].key());
        match self.leaves.partition_point(|slots| before(&slots[0])).checked_sub(1) {
            Some(leaf) => (leaf, self.leaves[leaf].partition_point(before)),
            None => (0, 0),
        }
    }

    /// Moves the slots of `leaf` to the one before it, if together they fill at most half a leaf.
    fn merge_if_sparse(&mut self, leaf: usize) {
        if let Some(previous) = leaf.checked_sub(1)
            && let Some([lower, upper]) = self.leaves.get_mut(previous..=leaf)
            && lower.len() + upper.len() <= LEAF_SLOTS_MAX / 2
        {
            lower.append(upper);
            self.leaves.remove(leaf);
        }
    }
}
