//! The benchmark's surface. Its figures are the yardstick's business.

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{settings, start};
use crate::run::{Run, recipe, signal};

const BRIEF: &str = "bench --seconds 0.3 --keys 50 --in-flight 8";

#[test]
fn bench_reports_its_settings_and_leaves_nothing_behind() {
    let dir = tempdir().unwrap();
    let line = format!("{BRIEF} --json --read-percent 50 --transport tcp");
    let output = recipe(dir.path(), &line).env("TMPDIR", dir.path()).ok();
    let report: Value = serde_json::from_str(&output).unwrap();
    let found = ["protocol", "transport", "read_percent", "errors"].map(|key| &report[key]);
    assert_eq!(json!(found), json!(["raft", "tcp", 50, 0]));
    assert!(["ops_per_second", "p50_us", "p99_us"].iter().all(|key| report[key].is_u64()));
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn interrupted_bench_leaves_nothing_behind() {
    let dir = tempdir().unwrap();
    let line = "bench --seconds 600 --keys 50 --in-flight 1";
    let mut bench = recipe(dir.path(), line).env("TMPDIR", dir.path()).start();
    bench.says("protects nothing");
    signal(bench.pid(), Signal::INT);
    assert_eq!(bench.exit_code(), Some(3));
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
}

#[test]
fn bench_loads_the_cluster_that_it_is_given() {
    let cluster = start(settings());
    let output = recipe(cluster.dir(), &format!("{BRIEF} --config client.toml")).ok();
    assert!(output.contains("operations per second, 0 errors"), "{output}");
    assert_eq!(recipe(cluster.dir(), "scan bench/ --config client.toml").ok().lines().count(), 50);
}

#[test]
fn workload_file_scans_and_inserts_across_shards_at_its_rate() {
    let dir = tempdir().unwrap();
    let text = "recordcount=60\noperationcount=200\nthreadcount=8\ntarget=2000\nfieldlength=10\n\
                readproportion=0\nscanproportion=0.7\ninsertproportion=0.25\nmaxscanlength=20\n\
                requestdistribution=latest\n";
    std::fs::write(dir.path().join("load"), text).unwrap();
    let output = recipe(dir.path(), "bench --json --shards 2 --workload load --keys 50").ok();
    let report: Value = serde_json::from_str(&output).unwrap();
    let found = ["operations", "errors", "scan_percent", "rate", "keys"].map(|key| &report[key]);
    assert_eq!(json!(found), json!([200, 0, 70, 2000, 50]));
}

#[test]
fn bench_net_measures_each_link_and_size_and_says_what_it_cannot() {
    let dir = tempdir().unwrap();
    let run = |flags: &str| recipe(dir.path(), &format!("bench-net {flags}"));
    let output = run("--transport tcp,udp --size 1,100000 --seconds 0.02 --json").ok();
    let findings = output.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let figures = ["messages_per_second", "round_trip_us"];
    let is_sound = |it: &Value| figures.iter().all(|key| it[key].as_f64() > Some(0.0));
    assert_eq!(findings.filter(is_sound).count(), 2 * 2 * 2 + 1, "{output}");
    run("--transport xdp").fails(2, "need a card");
    run("--transport tcp --link plain").fails(2, "needs --transport udp");
    run("--transport xdp --listen 0.0.0.0:0").fails(2, "needs an interface");
}
