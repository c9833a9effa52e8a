//! What the host can see and do.

use std::cell::Cell;
use std::io;
use std::rc::Rc;

use rand::Rng;
use recipe_store::{Damaged, HostMemory, MappedMemory, SharedMemory, StateMachine};
use recipe_wire::kv::Query;

use crate::driver::{Drive, PROTECTIONS, Workload, delete, encode, put, store, store_on};

const KEYS: u8 = 16;

fn fill(store: &mut impl Drive, generation: u8) {
    for key in 0..KEYS {
        store.run(put(&[key], &[key, generation].repeat(16)));
    }
}

/// Alters the present bytes, perhaps with the help of earlier ones.
type Tamper = fn(&mut Vec<u8>, &[u8]);

const TAMPERINGS: [(&str, Tamper); 6] = [
    ("flip", |bytes, _| bytes[100] ^= 0x10),
    ("swap", |bytes, _| bytes[64..128].rotate_left(32)),
    ("zero", |bytes, _| bytes.fill(0)),
    ("truncate", |bytes, _| bytes.truncate(70)),
    ("roll back all", |bytes, earlier| bytes.copy_from_slice(earlier)),
    ("roll back one", |bytes, earlier| bytes[32..64].copy_from_slice(&earlier[32..64])),
];

#[test]
fn tampering_is_caught_by_every_reader_and_mended_by_one_transfer() {
    type Reader = fn(&mut recipe_store::Store<SharedMemory>) -> Result<(), Damaged>;
    let readers: [Reader; 3] = [
        |store| {
            (0..KEYS).rev().try_for_each(|key| {
                store.value(&[key]).map(|value| assert_eq!(value, Some([key, 2].repeat(16))))
            })
        },
        |store| store.asked(Query::Scan { prefix: b"", after: None, limit: 99 }).map(drop),
        |store| (0..KEYS).try_for_each(|_| store.scrub(1)),
    ];
    for (name, tamper) in TAMPERINGS {
        for (protection, read) in PROTECTIONS.into_iter().flat_map(|p| readers.map(|r| (p, r))) {
            let (memory, mut donor) = (SharedMemory::new(), store(1));
            let mut victim = store_on(memory.clone(), protection);
            fill(&mut victim, 1);
            let earlier = memory.bytes().clone();
            fill(&mut victim, 2);
            donor.catch_up(&mut victim);
            tamper(&mut memory.bytes(), &earlier);
            assert_eq!(read(&mut victim), Err(Damaged), "{name}");
            victim.catch_up(&mut donor);
            assert_eq!(read(&mut victim), Ok(()), "{name}");
        }
    }
}

/// Fails one access in `period`: a read comes back altered, and a write or growth is refused.
struct Fickle {
    memory: SharedMemory,
    accesses: Rc<Cell<u64>>,
    period: u64,
}

impl Fickle {
    fn is_honest(&self) -> bool {
        self.accesses.update(|accesses| accesses + 1);
        !self.accesses.get().is_multiple_of(self.period)
    }
}

impl HostMemory for Fickle {
    fn read(&mut self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.memory.read(offset, into)?;
        if !self.is_honest() {
            into.iter_mut().for_each(|byte| *byte ^= 1);
        }
        Ok(())
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.is_honest() {
            return self.memory.write(offset, bytes);
        }
        self.memory.write(offset, &bytes[..bytes.len() / 2])?;
        Err(io::ErrorKind::Other.into())
    }

    fn grow(&mut self, size_bytes: u64) -> io::Result<()> {
        if self.is_honest() {
            self.memory.grow(size_bytes)
        } else {
            Err(io::ErrorKind::StorageFull.into())
        }
    }
}

#[test]
fn memory_that_changes_between_accesses_gives_the_right_answer_or_damage() {
    for (seed, protection) in (0..8).zip(PROTECTIONS.into_iter().cycle()) {
        let (accesses, mut workload, mut repairs) = (Rc::default(), Workload::new(seed), 0);
        let fickle = Fickle {
            memory: SharedMemory::new(),
            accesses: Rc::clone(&accesses),
            period: 301 + seed,
        };
        let (mut victim, mut honest) = (store_on(fickle, protection), store(seed));
        for _ in 0..3000 {
            let (request, key) = (workload.request(3), workload.key());
            let expected = (honest.applied(&request).unwrap(), honest.value(&key).unwrap());
            let answers =
                victim.applied(&request).and_then(|reply| Ok((reply, victim.value(&key)?)));
            if let Ok(answers) = answers {
                assert_eq!(answers, expected, "seed {seed}");
                continue;
            }
            repairs += 1;
            while victim.import(&honest.chunk_for(&victim.cursor(), usize::MAX).0).is_err() {}
            assert_eq!(victim.usage(), honest.usage());
        }
        assert!(repairs > 10);
    }
}

#[test]
fn get_reads_host_memory_once() {
    for protection in PROTECTIONS {
        let accesses = Rc::default();
        let fickle = Fickle {
            memory: SharedMemory::new(),
            accesses: Rc::clone(&accesses),
            period: u64::MAX,
        };
        let mut store = store_on(fickle, protection);
        store.run(put(b"k", b"v"));
        accesses.set(0);
        assert_eq!((store.value(b"k"), accesses.get()), (Ok(Some(b"v".to_vec())), 1));
    }
}

#[test]
fn host_file_shows_no_key_and_shows_values_only_when_asked_to() {
    for (protection, shows_values) in PROTECTIONS.into_iter().zip([false, true]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut store = store_on(MappedMemory::file(file.path()).unwrap(), protection);
        let value = b"the secret value";
        store.applied(&encode([put(b"the secret key", value), put(b"twin", value)])).unwrap();
        assert_eq!(store.value(b"twin"), Ok(Some(value.to_vec())));
        let bytes = std::fs::read(file.path()).unwrap();
        let shows = |text: &[u8]| bytes.windows(text.len()).any(|window| window == text);
        assert!(!shows(b"secret key"));
        assert_eq!(shows(b"secret value"), shows_values);
        assert_eq!(bytes[..16] == bytes[16..32], shows_values);
    }
}

#[test]
fn arena_stays_flat_under_churn_of_mixed_sizes() {
    let (memory, Workload(mut rng)) = (SharedMemory::new(), Workload::new(1));
    let mut store = store_on(memory.clone(), PROTECTIONS[0]);
    let (value, mut used_bytes_max) = ([0; 4096], 0);
    for _ in 0..100_000 {
        let key = rng.random_range(0..500u16).to_be_bytes();
        let length = rng.random_range(0..=value.len()) >> rng.random_range(0..6);
        store.run(if rng.random_bool(0.2) { delete(&key) } else { put(&key, &value[..length]) });
        used_bytes_max = used_bytes_max.max(store.used_bytes());
    }
    assert!((memory.bytes().len() as u64) < used_bytes_max * 5 / 4);
}
