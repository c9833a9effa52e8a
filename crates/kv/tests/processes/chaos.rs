//! Every protocol under every kind of harm, briefly.

use std::time::Duration;

use recipe_chaos::Verdict;
use recipe_local::Settings;
use recipe_shield::Protection;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{settings, start};
use crate::run::{Run, recipe, signal};

#[test]
fn every_protocol_keeps_its_promises_under_chaos() {
    for protocol in recipe_protocols::NAMES {
        let dir = tempdir().unwrap();
        let line = format!("chaos --protocol {protocol} --seconds 6 --seed 1 --json");
        let output = recipe(dir.path(), &line).env("TMPDIR", dir.path()).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        let report: Value = serde_json::from_slice(&output.stdout).expect(&log);
        assert!(output.status.success(), "{log}{report:#}");
        let found = ["protocol", "seed", "verdict"].map(|key| &report[key]);
        assert_eq!(json!(found), json!([protocol, 1, "pass"]));
        assert!(report["injected"].as_object().unwrap().values().any(|count| count != 0));
        assert!(report["operations"]["acknowledged"].as_u64() > Some(0));
        assert!(report["traffic_bytes"].as_u64() > Some(0));
        assert_eq!(dir.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn four_shards_over_six_seats_keep_their_promises_under_chaos() {
    let dir = tempdir().unwrap();
    let line = "chaos --shards 4 --seats 6 --seconds 6 --seed 1 --json";
    let report = recipe(dir.path(), line).env("TMPDIR", dir.path()).ok();
    let report: Value = serde_json::from_str(&report).unwrap();
    let found = ["shards", "seats", "verdict"].map(|key| &report[key]);
    assert_eq!(json!(found), json!([4, 6, "pass"]));
    assert!(report["injected"].as_object().unwrap().values().any(|count| count != 0));
}

#[test]
fn cluster_that_does_not_encrypt_fails_the_search_for_plaintext() {
    let protection = Protection::IntegrityOnly;
    let cluster = start(Settings { protection, relays: true, ..settings() });
    let no_faults = recipe_chaos::Settings {
        length: Duration::ZERO,
        seed: 0,
        on_strike: &drop,
        is_interrupted: &|| false,
    };
    let report = recipe_chaos::run(&cluster, &no_faults).unwrap();
    assert_eq!(report.verdict, Verdict::Violation);
    assert_eq!(report.violations[..2], ["plaintext in frames", "plaintext in host memory"]);
}

#[test]
fn interrupted_chaos_leaves_nothing_behind() {
    let dir = tempdir().unwrap();
    let mut chaos = recipe(dir.path(), "chaos --seconds 600").env("TMPDIR", dir.path()).start();
    chaos.says("protects nothing");
    signal(chaos.pid(), Signal::INT);
    assert_eq!(chaos.exit_code(), Some(3));
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn chaos_refuses_a_cluster_without_a_minority_and_an_endless_run() {
    let dir = tempdir().unwrap();
    for (flags, limit) in [("--replicas 2", "3..=9"), ("--seconds 3601", "to 3600")] {
        let output = recipe(dir.path(), &format!("chaos {flags}")).exits(2);
        assert!(String::from_utf8_lossy(&output.stderr).contains(limit));
    }
}
