//! Stock clients. `scripts/redis-clients` installs the two libraries.

use std::path::{Path, PathBuf};
use std::process::Command;

use recipe_local::Settings;

use super::{Gateway, can_use, has, serve, serve_with};
use crate::harness::{RECIPE, connect, eventually, leader, settings};
use crate::run::{Run, input};

/// The script's folder in the build's, if it has been run.
fn libraries() -> Option<PathBuf> {
    let dir = Path::new(RECIPE).ancestors().nth(2).unwrap().join("redis-clients");
    can_use("what scripts/redis-clients installs", dir.join("installed").exists()).then_some(dir)
}

/// Runs a Python or JavaScript file of `crates/`, with the gateway's port as its first argument.
fn program(libraries: &Path, file: &str, gateway: &Gateway) -> Command {
    let mut command = Command::new(if file.ends_with(".py") { "python3" } else { "node" });
    command
        .env("PYTHONPATH", libraries.join("python"))
        .env("NODE_PATH", libraries.join("node_modules"));
    command.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file)).arg(&gateway.port);
    command
}

const REDIS_PY: &str = "kv/tests/processes/gateway/client.py";
const NODE_REDIS: &str = "kv/tests/processes/gateway/client.cjs";

#[test]
fn redis_cli_and_redis_benchmark_run_without_a_complaint() {
    if !has("redis-cli") || !has("redis-benchmark") {
        return;
    }
    let (_cluster, gateway) = serve();
    let cli = |line| gateway.tool("redis-cli", line);
    assert_eq!(cli("-x set k").stdin(input(b"\0\xff")).ok(), "OK\n");
    assert_eq!(cli("-3 --no-raw mget k none").ok(), "1) \"\\x00\\xff\"\n2) (nil)\n");
    assert_eq!(cli("").stdin(input(b"multi\nincr n\nexec\n")).ok(), "OK\nQUEUED\n1\n");
    let piped = cli("--pipe").stdin(input("INCR n\r\n".repeat(3000).as_bytes())).ok();
    assert!(piped.contains("errors: 0, replies: 3000"), "{piped}");
    assert_eq!(cli("--scan").ok(), "k\nn\n");

    let flags = "-t ping,set,get,incr,mset -n 1600 -c 10 -P 16 --csv";
    let output = gateway.tool("redis-benchmark", flags).exits(0);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().count(), 7);
}

#[test]
fn redis_py_and_node_redis_work_in_both_protocol_versions() {
    let Some(libraries) = libraries() else { return };
    let (_cluster, gateway) = serve();
    for file in [REDIS_PY, NODE_REDIS] {
        program(&libraries, file, &gateway).arg("tour").ok();
    }
}

#[test]
fn stock_clients_count_exactly_through_the_death_of_the_leader() {
    let Some(libraries) = libraries() else { return };
    let (cluster, gateway) = serve_with(Settings { restarts: false, ..settings() });
    let counters =
        [REDIS_PY, NODE_REDIS].map(|file| program(&libraries, file, &gateway).arg("count").start());
    let mut observer = gateway.connect();
    let mut await_total = |more: u64| {
        let mut total = || observer.call("GET total").text().parse().unwrap_or(0);
        let goal = total() + more;
        eventually("the clients count", || (total() >= goal).then_some(()));
    };
    counters.iter().for_each(|counter| counter.says("counting"));
    await_total(100);
    cluster.replicas()[leader(&connect(&cluster))].kill();
    await_total(100);

    observer.expect("SET stop now => +OK");
    let counts = counters.map(|mut counter| {
        assert_eq!(counter.exit_code(), Some(0));
        counter.first_line().parse::<u64>().unwrap()
    });
    observer.expect(&format!("GET total => {}", counts.iter().sum::<u64>()));
}
