//! Replicas that die, stall and return.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::{fs, thread};

use recipe_local::{Direction, Replica, Settings};
use recipe_net::Transport;
use serde_json::Value;

use crate::harness::{connect, eventually, leader, settings, start};
use crate::run::{Run, admin, await_seat, value};

/// Does `harm` to the leader in the midst of increments, each of which must count once.
fn count_through(settings: Settings, harm: fn(&Replica)) {
    let cluster = start(settings);
    let (client, sum) = (connect(&cluster), AtomicI64::new(0));
    let await_more = || {
        let goal = sum.load(SeqCst) + 50;
        eventually("writes go on", || (sum.load(SeqCst) >= goal).then_some(()));
    };
    thread::scope(|scope| {
        let saboteur = scope.spawn(|| {
            await_more();
            harm(&cluster.replicas()[leader(&client)]);
            await_more();
        });
        while !saboteur.is_finished() {
            assert_eq!(client.increment("n", 1).unwrap(), sum.fetch_add(1, SeqCst) + 1);
        }
    });
    assert_eq!(value(&connect(&cluster), "n"), sum.load(SeqCst).to_string());
}

#[test]
fn killed_leader_loses_no_acknowledged_write_on_any_transport() {
    for transport in [Transport::Auto, Transport::Tcp, Transport::Udp] {
        count_through(Settings { transport, restarts: false, ..settings() }, Replica::kill);
    }
}

#[test]
fn paused_leader_loses_no_acknowledged_write() {
    count_through(settings(), Replica::pause);
}

#[test]
fn terminated_leader_hands_over_with_no_wait_for_an_election() {
    // An election would outlast the test's patience.
    let settings = Settings { election_timeout_ms: 60_000, restarts: false, ..settings() };
    count_through(settings, Replica::terminate);
}

#[test]
fn data_outlives_every_first_incarnation() {
    let cluster = start(settings());
    let client = connect(&cluster);
    client.put("k", "kept").unwrap();
    for (index, replica) in cluster.replicas().iter().enumerate() {
        let former = await_seat(&client, index, |member| member.healthy).incarnation;
        replica.kill();
        await_seat(&client, index, |member| member.healthy && member.incarnation > former);
        let pid = fs::read_to_string(replica.dir().join("pid")).unwrap();
        assert_eq!(pid.trim().parse().ok(), replica.pid());
    }
    assert_eq!(value(&client, "k"), "kept");
}

#[test]
fn clients_move_on_from_a_leader_that_is_cut_off_from_its_peers() {
    let cluster = start(Settings { relays: true, ..settings() });
    let client = connect(&cluster);
    client.put("k", "old").unwrap();
    let cut = leader(&client);
    let links = (0..3).flat_map(|other| [(cut, other), (other, cut)]);
    for relay in links.filter_map(|(from, to)| cluster.peer_relay(from, to)) {
        relay.block(Direction::Inward, true);
        relay.block(Direction::Outward, true);
    }
    admin(&cluster, "put k new --timeout 30").ok();
    assert_eq!(value(&client, "k"), "new");
}

#[test]
fn without_a_majority_commands_say_why_and_exit_3_until_it_returns() {
    let cluster = start(settings());
    admin(&cluster, "put k v").ok();
    cluster.replicas()[1..].iter().for_each(Replica::pause);
    let output = eventually("the last seat misses the others", || {
        let output = admin(&cluster, "status --json").output().unwrap();
        String::from_utf8_lossy(&output.stderr).contains("1 of 3 seats").then_some(output)
    });
    assert_eq!(output.status.code(), Some(3));
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()["serving"], false);
    admin(&cluster, "put k lost --timeout 0.2").fails(3, "did not happen");
    cluster.replicas()[1..].iter().for_each(Replica::resume);
    assert_eq!(admin(&cluster, "get k --timeout 30").ok(), "v");
}
