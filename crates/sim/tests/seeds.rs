//! Random runs. `examples/soak.rs` does the same for thousands of seeds.

use std::collections::BTreeMap;

use recipe_sim::{Subject, run};

/// Paths that a run seldom takes. Each must be reached, or the runs prove less than they seem to.
const RARE: &[&str] = &[
    "admissions",
    "clones_refused",
    "forgeries_delivered",
    "frames_refused",
    "integrity_violations",
    "majorities_lost",
    "plaintext_seen_when_allowed",
    "requests_stalled",
];
/// Those that only a protocol with a common order has.
const ORDERED: &[&str] = &["retries_deduplicated", "sessions_expired", "transfers"];
/// Those that only a cluster with disks has.
const DISK: &[&str] = &[
    "disks_emptied",
    "disks_flipped",
    "disks_rolled_back",
    "disks_truncated",
    "recoveries",
    "torn_writes",
];

fn marks_of(subject: &Subject, seeds: u64) -> BTreeMap<&'static str, u64> {
    let mut marks = BTreeMap::new();
    for seed in 0..seeds {
        for (name, times) in run(subject.clone(), seed, None).unwrap().marks {
            *marks.entry(name).or_default() += times;
        }
    }
    marks
}

fn keeps_its_promises(protocol: &'static str, seeds: u64, also_rare: &[&str]) {
    let marks = marks_of(&Subject::named(protocol), seeds);
    for name in RARE.iter().chain(also_rare) {
        assert!(marks.get(name).is_some_and(|&times| times > 0), "{name} was never reached");
    }
}

#[test]
fn raft_keeps_its_promises() {
    keeps_its_promises("raft", 150, &[ORDERED, &["lease_reads"]].concat());
}

#[test]
fn chain_keeps_its_promises() {
    keeps_its_promises("chain", 100, &[ORDERED, &["lease_reads"]].concat());
}

#[test]
fn abd_keeps_its_promises() {
    keeps_its_promises("abd", 100, &[]);
}

#[test]
fn allconcur_keeps_its_promises() {
    keeps_its_promises("allconcur", 100, ORDERED);
}

#[test]
fn every_protocol_keeps_its_promises_through_power_cuts() {
    for &protocol in recipe_protocols::NAMES {
        let marks = marks_of(&Subject::named(protocol).durable(), 40);
        for name in DISK {
            assert!(marks.contains_key(name), "{name} was never reached under {protocol}");
        }
    }
}

#[test]
fn every_protocol_keeps_its_promises_over_bad_datagrams() {
    for &protocol in recipe_protocols::NAMES {
        let marks = marks_of(&Subject::named(protocol).over_datagrams(), 15);
        assert!(marks["datagrams_refused"] > 0 && marks["admissions"] > 0);
    }
}

#[test]
fn allconcur_keeps_its_promises_on_a_sparse_overlay() {
    for seed in 0..8 {
        run(Subject::named("allconcur"), seed, Some(11)).unwrap();
    }
}

#[test]
fn seed_replays_exactly() {
    for &protocol in recipe_protocols::NAMES {
        let summary = |seed| run(Subject::named(protocol), seed, None).unwrap();
        for seed in 0..4 {
            assert_eq!(summary(seed), summary(seed));
        }
        let durable = || run(Subject::named(protocol).durable(), 1, None).unwrap();
        assert_eq!(durable(), durable());
        assert_ne!(summary(0).fingerprint, summary(1).fingerprint);
    }
}

/// In these runs a member asked for a copy although its ledger held the batches, and the only
/// whole state was then lost.
#[test]
fn member_that_holds_the_batches_keeps_its_state_whole() {
    for (protocol, seed) in [("chain", 7044), ("chain", 7275), ("allconcur", 865)] {
        run(Subject::named(protocol), seed, None).unwrap();
    }
}
