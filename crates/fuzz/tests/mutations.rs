//! Each target on its valid inputs, and on seeded mutations of them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use recipe_fuzz::{EVIDENCE, FILES, LINK, MESSAGES, RESP, TARGETS, Target};

#[derive(Clone, Debug)]
enum Edit {
    Flip(u8),
    Set(u8),
    Insert(Vec<u8>),
    Remove(usize),
    Repeat(usize),
    Truncate,
}

fn edits() -> impl Strategy<Value = Edit> {
    let largest_number = [&[0xff; 9][..], &[1]].concat();
    prop_oneof![
        (0..8u8).prop_map(Edit::Flip),
        select(&[0, 1, 0x7f, 0x80, 0xff, b'"', b'\n'][..]).prop_map(Edit::Set),
        vec(any::<u8>(), 1..16).prop_map(Edit::Insert),
        Just(Edit::Insert(largest_number)),
        (1..16usize).prop_map(Edit::Remove),
        (1..64usize).prop_map(Edit::Repeat),
        Just(Edit::Truncate),
    ]
}

fn mutate(mut bytes: Vec<u8>, (place, edit): (Index, Edit)) -> Vec<u8> {
    let Some(at) = (!bytes.is_empty()).then(|| place.index(bytes.len())) else { return bytes };
    let span = |length: usize| at..bytes.len().min(at + length);
    match edit {
        Edit::Flip(bit) => bytes[at] ^= 1 << bit,
        Edit::Set(byte) => bytes[at] = byte,
        Edit::Insert(more) => drop(bytes.splice(at..at, more)),
        Edit::Remove(length) => drop(bytes.drain(span(length))),
        Edit::Repeat(length) => drop(bytes.splice(at..at, bytes[span(length)].to_vec())),
        Edit::Truncate => bytes.truncate(at),
    }
    bytes
}

fn survives_mutations(target: Target, cases: u32) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let inputs = (select(target.seeds()), vec((any::<Index>(), edits()), 1..4))
        .prop_map(|(seed, edits)| edits.into_iter().fold(seed, mutate));
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        target.check(&input);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn every_seed_is_accepted() {
    for target in TARGETS {
        for (number, seed) in target.seeds().iter().enumerate() {
            assert!(target.check(seed), "seed {number} of {}", target.name);
        }
    }
}

#[test]
fn links_deliver_only_what_was_sent() {
    survives_mutations(LINK, 2_000);
}

#[test]
fn no_message_harms_its_receiver() {
    survives_mutations(MESSAGES, 10_000);
}

#[test]
fn files_are_read_or_refused_in_one_line() {
    survives_mutations(FILES, 4_000);
}

#[test]
fn redis_commands_decode_the_same_however_they_are_cut() {
    survives_mutations(RESP, 10_000);
}

#[test]
fn only_genuine_evidence_passes() {
    survives_mutations(EVIDENCE, 500);
}
