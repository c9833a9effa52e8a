//! Slots by the hash of their key.

use std::hash::Hasher;

use foldhash::SharedSeed;
use foldhash::quality::FoldHasher;
use hashbrown::HashTable;

use super::Slot;

/// Each table grows by itself, so one rehash moves only this fraction of the keys.
const TABLES: usize = 64;

/// Keeps its hash, so that a rehash never touches the slab.
struct Bucket {
    hash: u32,
    slot: Slot,
}

/// A hash table with secret seeds, so that a client cannot choose keys that collide.
pub struct Hashed {
    seed: u64,
    shared_seed: SharedSeed,
    tables: Box<[HashTable<Bucket>; TABLES]>,
}

impl Hashed {
    pub fn new(seed: u64, shared_seed: u64) -> Self {
        let tables = Box::new([const { HashTable::new() }; TABLES]);
        Self { seed, shared_seed: SharedSeed::from_u64(shared_seed), tables }
    }

    #[inline]
    pub fn find(&self, key: &[u8], holds_key: impl Fn(Slot) -> bool) -> Option<Slot> {
        let (table, hash) = self.locate(key);
        self.tables[table]
            .find(widen(hash), |bucket| bucket.hash == hash && holds_key(bucket.slot))
            .map(|bucket| bucket.slot)
    }

    /// The slot that `key` very likely has, found without touching any entry.
    #[inline]
    pub fn guess(&self, key: &[u8]) -> Option<Slot> {
        self.find(key, |_| true)
    }

    pub fn insert(&mut self, key: &[u8], slot: Slot) {
        let (table, hash) = self.locate(key);
        self.tables[table].insert_unique(widen(hash), Bucket { hash, slot }, |old| widen(old.hash));
    }

    pub fn remove(&mut self, key: &[u8], slot: Slot) {
        let (table, hash) = self.locate(key);
        let found = self.tables[table].find_entry(widen(hash), |bucket| bucket.slot == slot);
        found.ok().expect("every entry is hashed").remove();
    }

    pub fn clear(&mut self) {
        self.tables.fill_with(HashTable::new);
    }

    #[inline]
    fn locate(&self, key: &[u8]) -> (usize, u32) {
        let mut hasher = FoldHasher::with_seed(self.seed, &self.shared_seed);
        hasher.write(key);
        let hash = hasher.finish();
        ((hash >> 32) as usize % TABLES, hash as u32)
    }
}

/// `hashbrown` picks a bucket by the lowest bits of a hash and filters by the highest.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
