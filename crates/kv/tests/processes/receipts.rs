//! Receipts, checked with only the owner's public key.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use recipe_local::{Cluster, Settings};
use serde_json::{Value, json};

use crate::harness::{settings, start};
use crate::run::{Run, admin, input, rewrite};

/// The command line that verifies the receipt in `file` as one of this cluster's owner.
pub fn verify(cluster: &Cluster, file: &str) -> String {
    let owner = json!(cluster.owner().anchor().owner);
    format!("receipt verify {file} --owner {}", owner.as_str().unwrap())
}

fn single() -> Cluster {
    start(Settings { replicas: 1, ..settings() })
}

#[test]
fn receipt_proves_its_write_after_the_cluster_is_gone() {
    let cluster = single();
    let first = admin(&cluster, "put k\x1b v --if-absent --receipt first").ok();
    let line = format!("put k\x1b - --if-version {first} --receipt second");
    let second = admin(&cluster, &line).stdin(input(&vec![0xff; 300_000])).ok();
    cluster.replicas()[0].stop();
    let id = cluster.owner().anchor().cluster.0;
    for (file, version) in [("first", first), ("second", second)] {
        let line = format!("{} --cluster {id} --json", verify(&cluster, file));
        let output = admin(&cluster, &line).exits(0);
        assert!(String::from_utf8_lossy(&output.stderr).contains("protects nothing"));
        let found: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(json!([found["seat"], found["key"]]), json!(["n1", "k\\x1b"]));
        assert_eq!(found["version"].to_string(), version.trim());
        assert_eq!(fs::metadata(cluster.dir().join(file)).unwrap().permissions().mode(), 0o100600);
    }
}

#[test]
fn receipt_that_is_altered_or_of_another_owner_or_cluster_is_refused() {
    let (cluster, other) = (single(), single());
    admin(&cluster, "put k v --receipt good").ok();
    for (key, text) in [("key", "6c"), ("value", "77"), ("condition", "absent"), ("grant", "")] {
        let line = format!("{key} = \"{text}\"");
        rewrite(&cluster.dir().join("good"), key, &line, &cluster.dir().join("altered"));
        admin(&cluster, &verify(&cluster, "altered")).fails(1, "not signed for this write");
    }
    admin(&cluster, &verify(&other, "good")).fails(1, "by a replica of this owner");
    let line =
        format!("{} --cluster {}", verify(&cluster, "good"), other.owner().anchor().cluster.0);
    admin(&cluster, &line).fails(1, "another cluster");
}

#[test]
fn failed_condition_gives_no_receipt_and_an_unusable_path_no_write() {
    let cluster = single();
    admin(&cluster, "put k old --receipt taken").ok();
    admin(&cluster, "put k new --if-absent --receipt none").fails(1, "condition failed");
    assert!(!cluster.dir().join("none").exists());
    admin(&cluster, "put k new --receipt taken").fails(2, "exists already");
    admin(&cluster, "put k new --receipt taken/inside").fails(2, "taken/inside");
    assert_eq!(admin(&cluster, "get k").ok(), "old");
}
