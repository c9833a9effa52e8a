//! Copying a store that keeps changing.

use rand::Rng;
use recipe_store::{Damaged, Progress, SharedMemory, StateMachine};
use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::Command;

use crate::driver::{Drive, PROTECTIONS, Workload, delete, encode, put, store, store_on};

fn fill(store: &mut impl Drive, keys: u32) {
    for number in 0..keys {
        store.run(put(&number.to_be_bytes(), &[number as u8; 100]));
    }
}

/// Three copies take turns to fall behind, be damaged or be replaced, and each donates in turn.
#[test]
fn copies_converge_under_writes_damage_and_changing_donors() {
    for seed in 0..20 {
        let mut workload = Workload::new(seed);
        let memories: [_; 3] = std::array::from_fn(|_| SharedMemory::new());
        let mut copies =
            memories.clone().map(|memory| store_on(memory, PROTECTIONS[seed as usize % 2]));
        for round in 0..30 {
            let [receiver, one, other] =
                copies.get_disjoint_mut([round, round + 1, round + 2].map(|i| i % 3)).unwrap();
            let memory = &memories[round % 3];
            match workload.0.random_range(0..4) {
                0 => *receiver = store_on(memory.clone(), PROTECTIONS[round % 2]),
                1 if receiver.used_bytes() > 2000 => {
                    memory.bytes().truncate(workload.0.random_range(0..100));
                    assert_eq!(receiver.scrub(usize::MAX), Err(Damaged));
                }
                _ => {}
            }
            let mut commands = workload.0.random_range(0..100);
            loop {
                let request = workload.request(commands);
                assert_eq!(one.applied(&request).unwrap(), other.applied(&request).unwrap());
                for copy in [&mut *one, &mut *other] {
                    copy.pass_time(round as u64 * 30);
                }
                let donor = if workload.0.random() { &mut *one } else { &mut *other };
                if receiver.pull(donor, workload.0.random_range(0..600)) == Progress::Complete {
                    break;
                }
                commands = workload.0.random_range(0..4);
            }
            receiver.assert_equals(one);
        }
    }
}

#[test]
fn lagging_copy_gets_only_what_changed_and_passes_that_on() {
    let [mut donor, mut second, mut third] = [1, 2, 3].map(store);
    for copy in [&mut donor, &mut second, &mut third] {
        fill(copy, 1000);
    }
    donor.run(delete(&7u32.to_be_bytes()));
    donor.run(put(&8u32.to_be_bytes(), b"new"));
    donor.run(delete(b"never there"));
    assert!(second.catch_up(&mut donor) < 100);
    assert!(third.catch_up(&mut second) < 100);
}

#[test]
fn receiver_starts_over_once_its_deletions_are_forgotten() {
    let [mut donor, mut lagging, mut midway, mut late] = [1, 2, 3, 4].map(store);
    fill(&mut donor, 100);
    lagging.catch_up(&mut donor);
    assert_eq!(midway.pull(&mut donor, 1000), Progress::Partial);
    donor.run(delete(&0u32.to_be_bytes()));
    for _ in 0..1100 {
        donor.run(put(&[9; KEY_BYTES_MAX], b""));
        donor.run(delete(&[9; KEY_BYTES_MAX]));
    }
    assert!(midway.catch_up(&mut donor) < 20_000);
    assert!(late.catch_up(&mut donor) < 20_000);
    // A copy that joined after the deletions must not claim to know them.
    lagging.catch_up(&mut late);
}

#[test]
fn chunks_keep_to_their_budget_through_a_run_of_deletions() {
    let [mut donor, mut receiver] = [1, 2].map(store);
    fill(&mut donor, 1000);
    receiver.catch_up(&mut donor);
    for number in 0..900u32 {
        donor.run(delete(&number.to_be_bytes()));
    }
    let (chunk, progress) = donor.chunk_for(&receiver.cursor(), 500);
    assert!(chunk.len() < 520 && progress == Progress::Partial);
    receiver.catch_up(&mut donor);
}

#[test]
fn copy_serves_nothing_until_it_is_whole() {
    let [mut donor, mut receiver] = [1, 2].map(store);
    fill(&mut donor, 100);
    receiver.pull(&mut donor, 0);
    assert_eq!(receiver.value(&99u32.to_be_bytes()), Err(Damaged));
    assert_eq!(receiver.applied(&encode([put(b"k", b"v")])), Err(Damaged));
    assert_eq!(receiver.export(&store(3).cursor(), 0, &mut Vec::new()), Err(Damaged));
}

#[test]
fn repair_resends_from_the_oldest_damage_only() {
    let (mut donor, memory) = (store(1), SharedMemory::new());
    let mut receiver = store_on(memory.clone(), PROTECTIONS[0]);
    fill(&mut donor, 1000);
    receiver.catch_up(&mut donor);
    for entry in [990, 998] {
        memory.bytes()[entry * 112] ^= 1;
    }
    assert_eq!(receiver.value(&998u32.to_be_bytes()), Err(Damaged));
    assert!(receiver.catch_up(&mut donor) < 1200);
}

#[test]
fn one_repair_mends_a_store_too_large_to_verify_on_the_spot() {
    let (mut donor, memory) = (store(1), SharedMemory::new());
    let mut receiver = store_on(memory.clone(), PROTECTIONS[0]);
    for key in 0..8 {
        donor.run(put(&[key], &vec![key; 1 << 20]));
    }
    receiver.catch_up(&mut donor);
    memory.bytes()[6 << 20..].fill(0);
    assert_eq!(receiver.value(&[7]), Err(Damaged));
    receiver.catch_up(&mut donor);
}

#[test]
fn request_cut_short_by_damage_is_put_right_whether_or_not_the_donor_has_applied_it() {
    let request = encode([
        delete(b"a"),
        put(b"b", b""),
        Command::Increment { key: b"n", by: 1 },
        put(b"c", b""),
    ]);
    for donor_has_applied in [true, false] {
        let (mut donor, memory) = (store(1), SharedMemory::new());
        let mut receiver = store_on(memory.clone(), PROTECTIONS[0]);
        donor.applied(&encode([put(b"n", b"41"), put(b"a", b"1")])).unwrap();
        receiver.catch_up(&mut donor);
        memory.bytes()[0] ^= 1;
        assert_eq!(receiver.applied(&request), Err(Damaged));
        if donor_has_applied {
            donor.applied(&request).unwrap();
        }
        receiver.catch_up(&mut donor);
    }
}

#[test]
fn transfer_goes_on_after_damage_during_an_import() {
    let (mut donor, memory) = (store(1), SharedMemory::new());
    let mut receiver = store_on(memory.clone(), PROTECTIONS[0]);
    fill(&mut donor, 100);
    receiver.pull(&mut donor, 5000);
    memory.bytes().clear();
    donor.run(put(&0u32.to_be_bytes(), &[1; 100]));
    receiver.pull(&mut donor, 1000);
    memory.bytes().clear();
    for number in 1..100u32 {
        donor.run(put(&number.to_be_bytes(), &[1; 100]));
    }
    let (chunk, _) = donor.chunk_for(&receiver.cursor(), usize::MAX);
    assert_eq!(receiver.import(&chunk), Err(Damaged));
    receiver.catch_up(&mut donor);
}

#[test]
fn damaged_donor_exports_nothing() {
    let (memory, mut chunk) = (SharedMemory::new(), Vec::new());
    let mut donor = store_on(memory.clone(), PROTECTIONS[1]);
    fill(&mut donor, 10);
    memory.bytes()[500] ^= 1;
    assert_eq!(donor.export(&store(1).cursor(), usize::MAX, &mut chunk), Err(Damaged));
    assert!(chunk.is_empty());
}

#[test]
fn cut_or_repeated_chunks_are_refused_and_a_bad_cursor_harms_no_donor() {
    let [mut donor, mut receiver] = [1, 2].map(store);
    fill(&mut donor, 10);
    let (chunk, _) = donor.chunk_for(&receiver.cursor(), 300);
    for cut in 0..chunk.len() {
        assert_eq!(receiver.import(&chunk[..cut]), Err(Damaged));
    }
    receiver.import(&chunk).unwrap();
    assert_eq!(receiver.import(&chunk), Err(Damaged));
    assert_eq!(donor.chunk_for(&[0xff], 300).0, chunk);
    receiver.catch_up(&mut donor);
}

#[test]
fn mutated_chunks_never_panic_and_leave_a_consistent_copy() {
    let (mut workload, mut refused) = (Workload::new(1), 0);
    for seed in 0..2000 {
        let [mut donor, mut receiver] = [seed, seed + 1].map(store);
        donor.applied(&workload.request(10)).unwrap();
        receiver.pull(&mut donor, usize::MAX);
        donor.applied(&workload.request(10)).unwrap();
        let (mut chunk, _) = donor.chunk_for(&receiver.cursor(), usize::MAX);
        let at = workload.0.random_range(0..chunk.len().min(24));
        chunk[at] = workload.0.random_range(0..24);
        match receiver.import(&chunk) {
            Ok(()) => _ = store(0).catch_up(&mut receiver),
            Err(Damaged) => refused += 1,
        }
    }
    assert!(refused > 500);
}
