//! `backup`, `restore`, `import` and `export`.

mod interruptions;
mod lines;
mod live;
mod refusals;

use std::cell::Cell;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, SystemTime};

use recipe_backup::{Key, Progress, Stage};
use recipe_client::blocking::Client;
use recipe_local::{Cluster, Settings};
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{connect, eventually, settings, start};
use crate::run::{Run, admin, input, recipe, signal, value};

const GOLDEN: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../backup/tests/golden");
const PAIRS: &str = include_str!("../../../../backup/tests/golden/pairs.jsonl");

fn shaped(protocol: &str, replicas: usize, shards: usize) -> Cluster {
    start(Settings { protocol: protocol.parse().unwrap(), replicas, shards, ..settings() })
}

fn small() -> Cluster {
    shaped("raft", 1, 1)
}

/// Like `admin`, with the patience of a test.
fn run(cluster: &Cluster, line: &str) -> Command {
    admin(cluster, &format!("{line} --timeout 30"))
}

fn import(cluster: &Cluster, lines: &str) {
    run(cluster, "import -").stdin(input(lines.as_bytes())).ok();
}

fn export(cluster: &Cluster) -> String {
    run(cluster, "export").ok()
}

/// So many lines in key order, each with a value of `value_bytes`.
fn numbered(keys: usize, value_bytes: usize) -> String {
    let padding = "v".repeat(value_bytes - 10);
    let line = |n| format!("{{\"key\":\"secret{n:04}\",\"value\":\"hidden{n:04}{padding}\"}}\n");
    (0..keys).map(line).collect()
}

/// Restores the file `backup` in the folder of `source`.
fn restore(source: &Cluster, target: &Cluster, flags: &str) -> Command {
    let mut command = run(target, &format!("restore {flags}"));
    command.arg(source.dir().join("backup")).arg("--key").arg(source.dir());
    command
}

fn key_of(cluster: &Cluster) -> Key {
    let path = cluster.dir().join(Key::FILE_NAME);
    Key::read(&path).or_else(|_| Key::create(&path)).unwrap()
}

fn survey(client: Client) -> recipe_backup::Cluster {
    recipe_backup::Cluster::survey(client).unwrap()
}

fn has_draft(folder: &Path) -> bool {
    let mut names = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name());
    names.any(|name| name.to_string_lossy().ends_with(".partial"))
}

/// Lets a test act at an exact point of the work: after each step of one stage.
struct During<F> {
    stage: Stage,
    steps: Cell<Option<u64>>,
    act: F,
}

impl<F: Fn(u64)> During<F> {
    fn new(stage: Stage, act: F) -> Self {
        Self { stage, steps: None.into(), act }
    }
}

impl<F: Fn(u64)> Progress for During<F> {
    fn begin(&self, stage: Stage, _: Option<u64>) {
        self.steps.set((stage == self.stage).then_some(0));
    }

    fn advance(&self, _: u64) {
        self.steps.set(self.steps.get().map(|steps| steps + 1));
        self.steps.get().inspect(|&step| (self.act)(step));
    }
}

#[test]
fn data_moves_through_every_protocol_size_and_shard_count_and_never_shows() {
    let (lines, mut source) = (numbered(2100, 16), small());
    import(&source, &lines);
    for (protocol, replicas, shards) in
        [("abd", 3, 2), ("chain", 2, 3), ("allconcur", 3, 1), ("raft", 1, 2)]
    {
        assert!(run(&source, "backup backup").ok().starts_with("backed up 2100 keys"));
        let file = fs::read(source.dir().join("backup")).unwrap();
        assert!(!file.windows(6).any(|word| word == b"secret" || word == b"hidden"));
        let target = shaped(protocol, replicas, shards);
        assert!(restore(&source, &target, "").ok().ends_with("restored 2100 keys\n"));
        assert!(export(&target) == lines, "{protocol}");
        assert_eq!(value(&connect(&target), "secret0007"), "hidden0007vvvvvv");
        source = target;
    }
}

#[test]
fn up_needs_no_set_up_and_verifying_needs_no_cluster() {
    let dir = tempdir().unwrap();
    let run = |line: &str| recipe(dir.path(), line);
    let line = "up --redis-port 0 --replicas 1 --durability memory";
    let mut up = run(line).start();
    up.first_line();
    run("put greeting hello --timeout 30").ok();
    let notes = run("backup monday --timeout 30").exits(0).stderr;
    assert!(String::from_utf8(notes).unwrap().contains("made the key .recipe/backup-key.toml"));
    signal(up.pid(), Signal::INT);
    assert_eq!(up.exit_code(), Some(0));
    assert!(run("restore monday --verify-only").ok().starts_with("verified 1 key of cluster"));

    let up = run(line).start();
    up.first_line();
    run("get greeting --timeout 30").exits(1);
    run("restore monday --timeout 30").ok();
    assert_eq!(run("get greeting --timeout 30").ok(), "hello");
}

#[test]
fn golden_backup_is_restored_and_versions_go_on_above_it() {
    let cluster = small();
    let restore = |flags: &str| {
        let line = format!("restore version-1.backup --key . --json {flags}");
        serde_json::from_str::<Value>(&run(&cluster, &line).current_dir(GOLDEN).ok()).unwrap()
    };
    let result = json!({
        "cluster": "ab".repeat(32), "protocol": "raft", "shards": 2, "keys": 4, "version": 700,
        "taken_at_ms": 1_800_000_001_000u64, "restored": {"written": 4, "present": 0, "expired": 0},
    });
    assert_eq!(restore(""), result);
    let client = connect(&cluster);
    assert_eq!(value(&client, "greeting"), "hello");
    assert!(client.get("long").unwrap().unwrap().version() > 700);
    assert_eq!(restore("--version-floor 9000")["restored"]["present"], 4);
    assert!(client.put("new", "").unwrap() > 9000);
}

#[test]
fn deadlines_survive_and_come_and_are_dropped_only_on_request() {
    let (source, target, abd) = (small(), shaped("chain", 1, 2), shaped("abd", 1, 1));
    let soon = (SystemTime::UNIX_EPOCH.elapsed().unwrap() + Duration::from_secs(2)).as_millis();
    import(&source, &format!(r#"{PAIRS}{{"key":"z","value":"","expires_at_ms":{soon}}}"#));
    run(&source, "backup backup").ok();
    restore(&source, &target, "").ok();
    let client = connect(&target);
    eventually("the key expires", || client.get("z").unwrap().is_none().then_some(()));
    assert_eq!(export(&target), PAIRS);

    restore(&source, &abd, "").fails(1, "1 of the keys would never expire");
    assert_eq!(export(&abd), "");
    restore(&source, &abd, "--drop-expiry").ok();
    assert_eq!(export(&abd), PAIRS.replace(r#","expires_at_ms":4102444800000"#, ""));
}
