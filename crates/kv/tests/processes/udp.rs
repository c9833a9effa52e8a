//! Clusters whose links run over datagrams.

use std::fs;

use recipe_local::{Direction, Fault, Settings};
use recipe_net::Transport;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{connect, eventually, leader, settings, start};
use crate::run::{Run, admin, await_seat, counter, recipe, value};

fn over_udp() -> Settings {
    Settings { transport: Transport::Udp, ..settings() }
}

#[test]
fn up_serves_commands_over_udp() {
    let dir = tempdir().unwrap();
    let run = |line: &str| recipe(dir.path(), line);
    let up = run("up --transport udp --shards 2 --busy-poll-us 20 --redis-port 0 --json").start();
    let cluster: Value = serde_json::from_str(&up.first_line()).unwrap();
    assert!(cluster["replicas"][0]["address"].as_str().unwrap().starts_with("udp://"));
    run("put k v").ok();
    assert_eq!(run("scan").ok(), "k\tv\n");
    let file =
        |name| fs::read_to_string(dir.path().join(".recipe/replicas/n1").join(name)).unwrap();
    assert!(file("log").contains("transport=udp"));
    let arguments = fs::read_to_string(format!("/proc/{}/cmdline", file("pid").trim())).unwrap();
    assert!(arguments.contains("--busy-poll-us=20"));
}

#[test]
fn largest_value_reaches_a_replica_that_rejoins() {
    let cluster = start(Settings { election_timeout_ms: 2000, ..over_udp() });
    let (client, largest) = (connect(&cluster), "recipe!\n".repeat(1 << 20));
    client.put("k", &largest).unwrap();
    let follower = (leader(&client) + 1) % 3;
    let former = await_seat(&client, follower, |member| member.healthy).incarnation;
    cluster.replicas()[follower].kill();
    let rejoined = await_seat(&client, follower, |it| it.healthy && it.incarnation > former);
    assert!(rejoined.report.unwrap().used_bytes >= largest.len() as u64);
    assert!(value(&client, "k") == largest);
}

#[test]
fn flipped_or_replayed_datagram_is_counted_and_costs_no_link() {
    let cluster = start(Settings { replicas: 1, relays: true, ..over_udp() });
    let (client, relay) = (connect(&cluster), cluster.client_relay(0).unwrap());
    let count = |name| counter(&await_seat(&client, 0, |member| member.report.is_some()), name);
    for (fault, sum) in [Fault::Flip, Fault::Replay].into_iter().zip(1..) {
        let (refused, links) = (count("datagrams_refused"), relay.links());
        relay.inject(Direction::Inward, fault);
        assert_eq!(client.increment("n", 1).unwrap(), sum);
        eventually("it is counted", || (count("datagrams_refused") > refused).then_some(()));
        assert_eq!((count("frames_refused"), relay.links()), (0, links));
    }
}

#[test]
fn every_protocol_serves_and_stays_linearizable_over_a_lossy_network() {
    let dir = tempdir().unwrap();
    let report = |line: &str, key: &str| {
        let line = format!("{line} --transport udp --loss-percent 5 --json");
        let output = recipe(dir.path(), &line).env("TMPDIR", dir.path()).ok();
        let report: Value = serde_json::from_str(&output).unwrap();
        json!([report["transport"], report[key]])
    };
    assert_eq!(report("bench --seconds 0.3 --keys 50", "errors"), json!(["udp", 0]));
    for protocol in recipe_protocols::NAMES {
        let chaos = format!("chaos --protocol {protocol} --seconds 2 --seed 1");
        assert_eq!(report(&chaos, "verdict"), json!(["udp", "pass"]));
    }
    recipe(dir.path(), "bench --loss-percent 5").fails(2, "needs --transport udp");
}

#[test]
fn tcp_and_udp_do_not_mix() {
    let cluster = start(Settings { replicas: 1, ..over_udp() });
    admin(&cluster, "node --config seats/n1.toml --transport tcp").fails(2, "begin with udp://");
    admin(&cluster, "member add n2 127.0.0.1:7").fails(2, "all or none");
    assert!(!cluster.dir().join("seats/n2.toml").exists());

    let dir = tempdir().unwrap();
    let init = "init --tee simulated --cas 127.0.0.1:7400 --seat";
    recipe(dir.path(), &format!("{init} n1=udp://127.0.0.1:7401")).fails(2, "all or none");
    recipe(dir.path(), &format!("{init} n1=127.0.0.1:7401")).ok();
    recipe(dir.path(), "provision --transport udp").fails(2, "begin with udp://");
}
