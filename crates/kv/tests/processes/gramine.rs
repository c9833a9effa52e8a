//! A replica under `strace`, which refuses it every system call that Gramine lacks.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::process::Command;

use recipe_local::Port;
use rustix::process::Signal;

use crate::genesis::Owner;
use crate::harness::{RECIPE, eventually};
use crate::operations::fetch;
use crate::run::{Run, input, signal};

/// The calls that Gramine 1.9 implements without an experimental option.
const GRAMINE: &str = include_str!("gramine-calls.txt");
/// Tried by glibc, the standard library or the arena's lock, each of which then does without.
/// `prctl` names a thread.
const PROBES: [&str; 6] = ["clone3", "flock", "mremap", "prctl", "rseq", "statx"];
/// Enough to make the arena grow.
const VALUE_BYTES: usize = 3 << 20;

fn has_strace() -> bool {
    let works = Command::new("strace").arg("true").output().is_ok_and(|run| run.status.success());
    if !works {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "CI needs strace");
        // Unlike `eprintln!`, this shows even when the test passes.
        writeln!(io::stderr(), "skipped: strace is missing or may not trace").ok();
    }
    works
}

/// The names of the calls in a trace whose lines start with a process id.
fn calls(trace: &str) -> BTreeSet<&str> {
    let calls = trace.lines().filter_map(|line| line.split_whitespace().nth(1)?.split_once('('));
    calls.map(|(name, _)| name).collect()
}

#[test]
fn tcp_replica_joins_serves_and_leaves_with_only_the_calls_that_gramine_has() {
    if !has_strace() {
        return;
    }
    let peer = Port::claim().unwrap();
    let owner = Owner::init(&format!("--seat n2={}", peer.address()));
    let (_cas, _peer) =
        (owner.provisioned_cas(), owner.run("node --config .recipe/seats/n2.toml").start());

    // With --daemonize the replica is the child, and so is killed with the test. "?" lets strace
    // skip a name that it does not know.
    let offered: Vec<_> = GRAMINE.split_whitespace().collect();
    let mut strace = Command::new("strace");
    strace.current_dir(owner.path("")).args(["--daemonize", "--follow-forks", "--output=trace"]);
    strace.arg(format!("--inject=!?{}:error=ENOSYS", offered.join(",?")));
    strace.args([RECIPE, "node", "--config", ".recipe/seats/n1.toml"]);
    let metrics = Port::claim().unwrap();
    strace.arg(format!("--metrics={}", metrics.address()));
    let mut node = strace.args(["--transport", "tcp", "--host-memory", "arena"]).start();

    // Of two seats, both are in every quorum.
    let value = vec![b'v'; VALUE_BYTES];
    owner.run("put k - --timeout 30").stdin(input(&value)).ok();
    assert_eq!(owner.run("get k --timeout 30").ok().as_bytes(), value);
    assert_eq!(fetch(metrics.address().as_str(), "/metrics").unwrap().0, 200);
    signal(node.pid(), Signal::TERM);
    assert_eq!(node.exit_code(), Some(0));

    let trace = eventually("the trace is whole", || {
        fs::read_to_string(owner.path("trace")).ok().filter(|trace| trace.contains("exit_group("))
    });
    let calls = calls(&trace);
    assert!(["connect", "rt_sigreturn"].iter().all(|call| calls.contains(call)));
    let is_lacking = |call: &&str| !offered.contains(call) && !PROBES.contains(call);
    assert_eq!(calls.into_iter().filter(is_lacking).collect::<Vec<_>>(), [""; 0]);
}
