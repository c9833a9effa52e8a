//! Three replicas, each in a network namespace of its own, partitioned by the kernel.

use std::io::{self, Write};
use std::process::{self, Command};
use std::{env, thread};

use recipe_local::child::PARENT_FLAG;
use recipe_shield::Entropy;
use serde_json::Value;
use tempfile::{TempDir, tempdir};

use crate::harness::{RECIPE, eventually};
use crate::run::{Run, input};

const HOSTS: [usize; 3] = [1, 2, 3];

/// A network namespace, which is deleted with all its devices and rules when dropped.
struct Namespace(String);

impl Namespace {
    fn create() -> io::Result<Self> {
        let name = format!("recipe-test-{:016x}", Entropy::from_system().number());
        let output = Command::new("ip").args(["netns", "add", &name]).output()?;
        match output.status.success() {
            true => Ok(Self(name)),
            false => Err(io::Error::other(String::from_utf8_lossy(&output.stderr).trim_end())),
        }
    }

    fn ip(&self, line: &str) {
        Command::new("ip").args(["-n", &self.0]).args(line.split(' ')).ok();
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0, program]);
        command
    }

    fn nft(&self, script: &str) {
        self.command("nft").args(["-f", "/dev/stdin"]).stdin(input(script.as_bytes())).ok();
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        let deleted = Command::new("ip").args(["netns", "delete", &self.0]).status();
        assert!(deleted.is_ok_and(|status| status.success()) || thread::panicking());
    }
}

/// Hosts on one bridge, which has a namespace too, so that nothing touches this machine's network.
struct Lan {
    hosts: [Namespace; 3],
    _switch: Namespace,
    dir: TempDir,
}

impl Lan {
    /// Fails if this machine or user cannot make one.
    fn create() -> io::Result<Self> {
        Command::new("nft").arg("--version").output()?;
        let switch = Namespace::create()?;
        switch.ip("link add name bridge0 up type bridge");
        let hosts = HOSTS.map(|number| {
            let host = Namespace::create().unwrap();
            let far_end = format!("peer name eth0 netns {}", host.0);
            switch.ip(&format!("link add name port{number} up master bridge0 type veth {far_end}"));
            host.ip(&format!("address add 192.0.2.{number}/24 dev eth0"));
            host.ip("link set dev eth0 up");
            host.ip("link set dev lo up");
            host
        });
        Ok(Self { hosts, _switch: switch, dir: tempdir()? })
    }

    /// `recipe` on a host, with the words of `line` for arguments.
    fn recipe(&self, host: usize, line: &str) -> Command {
        let mut command = self.hosts[host - 1].command(RECIPE);
        command.arg(format!("--{PARENT_FLAG}={}", process::id())).args(line.split(' '));
        command.current_dir(&self.dir).env_remove("RECIPE_CONFIG");
        command
    }

    /// Drops every packet to or from the host. Its own clients still reach its replica.
    fn isolate(&self, host: usize) {
        self.hosts[host - 1].nft(
            "table inet partition {
                chain in { type filter hook input priority 0; iifname eth0 drop; }
                chain out { type filter hook output priority 0; oifname eth0 drop; }
            }\n",
        );
    }

    fn heal(&self, host: usize) {
        self.hosts[host - 1].nft("delete table inet partition\n");
    }

    /// The status that a client on the host gets, whether or not the cluster serves.
    fn status(&self, host: usize) -> Value {
        let output = self.recipe(host, "status --json --timeout 30").output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        serde_json::from_slice(&output.stdout).expect(&stderr)
    }

    /// Waits until every seat is healthy. Returns the leader's host, and each seat's incarnation.
    fn await_health(&self) -> (usize, [Value; 3]) {
        eventually("every seat is healthy and one leads", || {
            let status = self.status(1);
            let member = |host: usize| &status["members"][host - 1];
            let leader = HOSTS.into_iter().find(|&host| member(host)["role"] == "leader")?;
            let is_healthy = HOSTS.into_iter().all(|host| member(host)["healthy"] == true);
            is_healthy.then(|| (leader, HOSTS.map(|host| member(host)["incarnation"].clone())))
        })
    }
}

fn lan_unless_skipped() -> Option<Lan> {
    let error = match Lan::create() {
        Ok(lan) => return Some(lan),
        Err(error) => error,
    };
    let reason = format!("the test across network namespaces needs root, ip and nft: {error}");
    assert!(!env::var("CI").is_ok_and(|ci| ci == "true"), "{reason}");
    // The test runner would hide what `eprintln!` says in a test that passes.
    io::stderr().write_all(format!("skipped: {reason}\n").as_bytes()).unwrap();
    None
}

#[test]
fn majority_serves_and_the_isolated_leader_gives_no_stale_read_until_it_returns() {
    let Some(lan) = lan_unless_skipped() else { return };
    let seats = HOSTS.map(|host| format!("--seat n{host}=192.0.2.{host}:7401")).join(" ");
    lan.recipe(1, &format!("init --tee simulated --cas 192.0.2.1:7400 {seats}")).ok();
    let _cas = lan.recipe(1, "cas --config .recipe/cas.toml").start();
    lan.recipe(2, "provision").ok();
    let node = |host| lan.recipe(host, &format!("node --config .recipe/seats/n{host}.toml"));
    let _nodes = HOSTS.map(|host| node(host).start());
    lan.recipe(1, "put k old --timeout 30").ok();
    let (leader, incarnations) = lan.await_health();
    let follower = leader % 3 + 1;

    lan.isolate(leader);
    lan.recipe(follower, "put k new --timeout 30").ok();
    assert_eq!(lan.recipe(follower, "get k --timeout 30").ok(), "new");
    assert_eq!(lan.status(leader)["witness"], format!("n{leader}"));
    assert_eq!(lan.recipe(leader, "get k --timeout 1").exits(3).stdout, b"");

    lan.heal(leader);
    assert_eq!(lan.await_health().1, incarnations);
    // Now there is no majority without the former leader.
    lan.isolate(follower);
    assert_eq!(lan.recipe(leader, "get k --timeout 30").ok(), "new");
    lan.recipe(leader, "put k newer --timeout 30").ok();
}
