//! The trusted allocator of host memory: best fit, with free neighbours merged.

use std::collections::{BTreeMap, BTreeSet};

/// Offsets and sizes are multiples of this, so values of similar length can trade places.
const GRAIN_BYTES: u64 = 16;

/// The size of the extent that holds `length` bytes.
#[inline]
pub fn extent_bytes(length: usize) -> u64 {
    (length as u64).next_multiple_of(GRAIN_BYTES)
}

/// Which parts of host memory are free. No two free extents touch, and none touches `end`.
#[derive(Default)]
pub struct Extents {
    by_offset: BTreeMap<u64, u64>,
    /// The same extents as `(size, offset)`.
    by_size: BTreeSet<(u64, u64)>,
    /// Everything from here on is free.
    end: u64,
}

impl Extents {
    /// Takes `size` bytes and returns their offset.
    pub fn allocate(&mut self, size: u64) -> u64 {
        if size == 0 {
            return 0;
        }
        let Some(&(found, offset)) = self.by_size.range((size, 0)..).next() else {
            self.end += size;
            return self.end - size;
        };
        self.remove(offset, found);
        if found > size {
            self.insert(offset + size, found - size);
        }
        offset
    }

    /// Gives back what [`Extents::allocate`] took.
    pub fn free(&mut self, mut offset: u64, mut size: u64) {
        if size == 0 {
            return;
        }
        if let Some(&next_size) = self.by_offset.get(&(offset + size)) {
            self.remove(offset + size, next_size);
            size += next_size;
        }
        if let Some((&previous, &previous_size)) = self.by_offset.range(..offset).next_back()
            && previous + previous_size == offset
        {
            self.remove(previous, previous_size);
            (offset, size) = (previous, size + previous_size);
        }
        if offset + size == self.end {
            self.end = offset;
        } else {
            self.insert(offset, size);
        }
    }

    fn insert(&mut self, offset: u64, size: u64) {
        self.by_offset.insert(offset, size);
        self.by_size.insert((size, offset));
    }

    fn remove(&mut self, offset: u64, size: u64) {
        self.by_offset.remove(&offset);
        self.by_size.remove(&(size, offset));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn smallest_hole_that_fits_is_taken() {
        let mut extents = Extents::default();
        let [large, _, small, _] = [64, 16, 32, 16].map(|size| extents.allocate(size));
        extents.free(large, 64);
        extents.free(small, 32);
        assert_eq!(extents.allocate(32), small);
        assert_eq!(extents.allocate(48), large);
        assert_eq!(extents.allocate(16), large + 48);
    }

    #[test]
    fn freed_neighbours_merge_into_nothing() {
        let mut extents = Extents::default();
        let offsets = [16; 5].map(|size| extents.allocate(size));
        for index in [0, 2, 1, 4, 3] {
            extents.free(offsets[index], 16);
        }
        assert_eq!((extents.end, extents.by_offset.len(), extents.by_size.len()), (0, 0, 0));
    }
}
