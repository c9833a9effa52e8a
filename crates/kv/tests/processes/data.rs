//! The commands that read and write keys.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;

use recipe_client::Batch;
use recipe_local::Settings;
use recipe_wire::{KEY_BYTES_MAX, VALUE_BYTES_MAX};
use serde_json::{Value, json};

use crate::harness::{connect, settings, start};
use crate::run::{Run, admin, input, recipe};

fn alone() -> Settings {
    Settings { replicas: 1, ..settings() }
}

#[test]
fn put_get_and_del_answer_no_with_exit_code_1() {
    let cluster = start(settings());
    let run = |line: &str| admin(&cluster, line);
    run("get k").fails(1, "no such key");
    let version: u64 = run("put k one --if-absent").ok().trim().parse().unwrap();
    run("put k two --if-absent").fails(1, "condition failed");
    run(&format!("put k two --if-version {}", version + 1)).fails(1, "condition failed");
    assert_eq!(run("get k --with-version").ok(), format!("{version}\none"));
    run(&format!("put k two --if-version {version}")).ok();
    assert_eq!(run("get k").ok(), "two");
    assert_eq!(run("del k").ok(), "");
    run("del k").fails(1, "no such key");
}

#[test]
fn incr_counts_both_ways_and_refuses_text() {
    let cluster = start(alone());
    let run = |line: &str| admin(&cluster, line);
    assert_eq!(run("incr n").ok(), "1\n");
    assert_eq!(run("incr n -5").ok(), "-4\n");
    run(&format!("incr n {}", i64::MIN)).fails(1, "overflow");
    run("put n words").ok();
    run("incr n").fails(1, "not a signed 64-bit");
}

#[test]
fn keys_and_values_are_any_bytes_and_scan_escapes_them() {
    let cluster = start(alone());
    let (key, value) = (OsStr::from_bytes(b"a\xff\n"), b"\0\x1b[2J\t\r\n");
    admin(&cluster, "put").arg(key).arg("-").stdin(input(value)).ok();
    admin(&cluster, "put -- -b é").ok();
    assert_eq!(admin(&cluster, "get").arg(key).exits(0).stdout, value);
    assert_eq!(admin(&cluster, "scan").ok(), "-b\té\na\\xff\\n\t\\x00\\x1b[2J\\t\\r\\n\n");
    assert_eq!(admin(&cluster, "scan a --keys-only").ok(), "a\\xff\\n\n");
}

#[test]
fn scan_follows_pages_and_survives_a_closed_output() {
    let cluster = start(alone());
    let keys: Vec<_> = (0..3000).map(|n| format!("k{n:04}")).collect();
    let client = connect(&cluster);
    for keys in keys.chunks(500) {
        client.atomic(keys.iter().fold(Batch::new(), |batch, key| batch.put(key, ""))).unwrap();
    }
    assert_eq!(admin(&cluster, "scan --keys-only").ok().lines().collect::<Vec<_>>(), keys);
    for line in ["scan", "status", "put k v", "get k"] {
        let (_, closed) = std::io::pipe().unwrap();
        admin(&cluster, line).stdout(closed.try_clone().unwrap()).stderr(closed).exits(0);
    }
    admin(&cluster, "get k").stdout(File::create("/dev/full").unwrap()).fails(3, "cannot write");
}

#[test]
fn limits_are_reached_and_then_refused_by_name() {
    let cluster = start(settings());
    let run = |line: &str| admin(&cluster, line);
    let (key, value) = ("k".repeat(KEY_BYTES_MAX), vec![7; VALUE_BYTES_MAX]);
    run(&format!("put {key} - --timeout 30")).stdin(input(&value)).ok();
    run(&format!("put {key}k v")).fails(1, "limit of 4 KiB");
    let endless = File::open("/dev/zero").unwrap();
    run(&format!("put {key} -")).stdin(endless).fails(1, "limit of 8 MiB");
    assert!(run(&format!("get {key} --timeout 30")).exits(0).stdout == value);
}

#[test]
fn full_store_is_refused_by_name_and_changes_nothing() {
    let cluster = start(Settings { capacity_bytes: 1024, ..settings() });
    admin(&cluster, "put k small").ok();
    admin(&cluster, "put k -").stdin(input(&[0; 1024])).fails(1, "capacity is 1024 bytes");
    assert_eq!(admin(&cluster, "get k").ok(), "small");
}

#[test]
fn flag_beats_the_environment_which_beats_the_default() {
    let cluster = start(alone());
    recipe(cluster.dir(), "scan").fails(2, ".recipe/client.toml: no such file");
    recipe(cluster.dir(), "scan").env("RECIPE_CONFIG", "client.toml").ok();
    recipe(cluster.dir(), "scan --config client.toml").env("RECIPE_CONFIG", "absent").ok();
}

#[test]
fn status_describes_each_seat_and_warns_of_the_simulated_tee() {
    let cluster = start(settings());
    let output = admin(&cluster, "status --json").exits(0);
    assert!(String::from_utf8(output.stderr).unwrap().contains("protects nothing"));
    let status: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(json!([status["protocol"], status["tee"]]), json!(["raft", "simulated"]));
    let column = |key| (0..3).map(|seat| status["members"][seat][key].clone()).collect::<Vec<_>>();
    assert_eq!(column("seat"), ["n1", "n2", "n3"]);
    // Not always 1, 2 and 3: two founders may admit the third before the CAS does.
    for (replica, incarnation) in cluster.replicas().iter().zip(column("incarnation")) {
        let log = fs::read_to_string(replica.log()).unwrap();
        assert!(log.contains(&format!("admitted as incarnation {incarnation}\n")), "{log}");
    }
    assert!(column("role").iter().all(Value::is_string));
    assert!(column("healthy").iter().all(Value::is_boolean));
}
