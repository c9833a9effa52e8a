//! Compares the store's index with a B-tree and a lock-free skip list.
//!
//! `cargo bench -p recipe-store [-- KEYS...]`

use std::collections::BTreeMap;
use std::hint::black_box;
use std::ops::Bound;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_skiplist::SkipMap;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use recipe_shield::{Entropy, Protection};
use recipe_store::index::Index;
use recipe_store::{MappedMemory, StateMachine, Store};
use recipe_wire::kv::{Command, Condition, Item};

const SCAN_ENTRIES: usize = 100;

type Key = [u8; 16];
/// As large as the trusted part of a sealed value.
type Payload = [u64; 5];

trait Candidate {
    fn insert(&mut self, key: &[u8], version: u64);
    fn overwrite(&mut self, key: &[u8], version: u64);
    fn get(&self, key: &[u8]) -> Option<u64>;
    fn scan(&self, start: &[u8]) -> u64;
}

impl Candidate for Index<Payload> {
    fn insert(&mut self, key: &[u8], version: u64) {
        assert!(self.find(key).is_none());
        self.insert(key, version, [version; _]);
    }

    fn overwrite(&mut self, key: &[u8], version: u64) {
        self.update(self.find(key).unwrap(), version, [version; _]);
    }

    fn get(&self, key: &[u8]) -> Option<u64> {
        self.get(key).map(|entry| entry.value()[0])
    }

    fn scan(&self, start: &[u8]) -> u64 {
        let entries = self.starting_at(Bound::Included(start));
        entries.take(SCAN_ENTRIES).map(|entry| entry.value()[0]).sum()
    }
}

impl Candidate for BTreeMap<Box<[u8]>, Payload> {
    fn insert(&mut self, key: &[u8], version: u64) {
        self.insert(key.into(), [version; _]);
    }

    fn overwrite(&mut self, key: &[u8], version: u64) {
        *self.get_mut(key).unwrap() = [version; _];
    }

    fn get(&self, key: &[u8]) -> Option<u64> {
        self.get(key).map(|payload| payload[0])
    }

    fn scan(&self, start: &[u8]) -> u64 {
        let entries = self.range::<[u8], _>((Bound::Included(start), Bound::Unbounded));
        entries.take(SCAN_ENTRIES).map(|(_, payload)| payload[0]).sum()
    }
}

/// Atomics let the skip list overwrite in place, as the others do.
impl Candidate for SkipMap<Box<[u8]>, [AtomicU64; 5]> {
    fn insert(&mut self, key: &[u8], version: u64) {
        SkipMap::insert(self, key.into(), [version; _].map(AtomicU64::new));
    }

    fn overwrite(&mut self, key: &[u8], version: u64) {
        let entry = SkipMap::get(self, key).unwrap();
        entry.value().iter().for_each(|word| word.store(version, Relaxed));
    }

    fn get(&self, key: &[u8]) -> Option<u64> {
        self.get(key).map(|entry| entry.value()[0].load(Relaxed))
    }

    fn scan(&self, start: &[u8]) -> u64 {
        let entries = self.range::<[u8], _>((Bound::Included(start), Bound::Unbounded));
        entries.take(SCAN_ENTRIES).map(|entry| entry.value()[0].load(Relaxed)).sum()
    }
}

/// Distinct keys with a common prefix, in no order.
fn key(number: u64) -> Key {
    let mut key = *b"account/........";
    key[8..].copy_from_slice(&number.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes());
    key
}

fn nanoseconds_each(keys: &[Key], mut operation: impl FnMut(&[u8])) -> f64 {
    let start = Instant::now();
    keys.iter().for_each(|key| operation(key));
    start.elapsed().as_nanos() as f64 / keys.len() as f64
}

fn measure(name: &str, mut candidate: impl Candidate, keys: &[Key], probes: &[Key]) {
    let mut versions = 1..;
    let insert = nanoseconds_each(keys, |key| candidate.insert(key, versions.next().unwrap()));
    let get = nanoseconds_each(probes, |key| _ = black_box(candidate.get(key)));
    let overwrite =
        nanoseconds_each(probes, |key| candidate.overwrite(key, versions.next().unwrap()));
    let starts = &probes[..probes.len() / SCAN_ENTRIES];
    let scan = nanoseconds_each(starts, |key| _ = black_box(candidate.scan(key)));
    println!(
        "{:>9} {name:<10} {get:>8.0} {overwrite:>10.0} {insert:>8.0} {scan:>12.0}",
        keys.len()
    );
}

fn anonymous_resident_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mut words = status.split_whitespace().skip_while(|&word| word != "RssAnon:");
    words.nth(1).unwrap().parse::<u64>().unwrap() << 10
}

/// The arena is a file, so the growth of anonymous memory is the trusted part alone.
fn measure_store(keys: u64) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let memory = MappedMemory::file(file.path()).unwrap();
    let mut store =
        Store::new(memory, &mut Entropy::from_seed(1), Protection::Confidential, u64::MAX);
    let (mut body, mut reply, mut longest) = (Vec::new(), Vec::new(), Duration::ZERO);
    let before_bytes = anonymous_resident_bytes();
    for key in (0..keys).map(key) {
        body.clear();
        reply.clear();
        Command::Put { key: &key, value: &key, condition: Condition::Always }.encode(&mut body);
        let start = Instant::now();
        store.apply(&body, b"", &mut reply).unwrap();
        longest = longest.max(start.elapsed());
    }
    let bytes = (anonymous_resident_bytes() - before_bytes) / store.keys();
    println!(
        "store of {keys} keys: {bytes} trusted bytes per key, its 16 included; longest put {longest:.1?}\n"
    );
}

fn main() {
    let mut sizes: Vec<u64> =
        std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    if sizes.is_empty() {
        sizes = vec![10_000, 1_000_000];
    }
    // First, while the allocator has no freed memory to reuse.
    measure_store(*sizes.iter().max().unwrap());

    println!("     keys index        get ns  overwrite   insert  scan of {SCAN_ENTRIES}");
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for size in sizes {
        let keys: Vec<_> = (0..size).map(key).collect();
        let probes: Vec<_> = (0..1_000_000).map(|_| key(rng.random_range(0..size))).collect();
        measure("recipe", Index::new(&mut Entropy::from_seed(1)), &keys, &probes);
        measure("b-tree", BTreeMap::new(), &keys, &probes);
        measure("skip list", SkipMap::new(), &keys, &probes);
    }
}
