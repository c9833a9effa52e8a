//! A network that alters and reads what it carries.

use std::{fs, thread};

use recipe_client::blocking::Client;
use recipe_local::{Cluster, Direction, Fault, Relay, Settings};
use recipe_shield::Protection;

use crate::harness::{connect, eventually, leader, settings, start};
use crate::run::{await_seat, counter, value};

const FAULTS: [Fault; 3] = [Fault::Flip, Fault::Replay, Fault::Reorder];
const KEY: &str = "the-key-nobody-may-see";
const VALUE: &str = "the-value-nobody-may-see";

/// The long timeout keeps links and leader in place, so that only a fault ends a link.
fn behind_relays(replicas: usize, protection: Protection) -> Cluster {
    start(Settings { replicas, protection, relays: true, election_timeout_ms: 5000, ..settings() })
}

/// Injects `fault` and increments a counter until `is_caught`. Each increment must count once.
fn work_through(
    client: &Client,
    (relay, direction): (&Relay, Direction),
    fault: Fault,
    is_caught: impl Fn() -> bool + Sync,
) {
    let (mut sum, injected) = (client.increment("n", 0).unwrap(), relay.injected());
    relay.inject(direction, fault);
    thread::scope(|scope| {
        let observer = scope.spawn(|| {
            eventually("the fault finds a frame", || (relay.injected() > injected).then_some(()));
            // This read is what overtakes a frame that is held back.
            value(client, "n");
            eventually("the fault is caught", || is_caught().then_some(()));
        });
        while !observer.is_finished() {
            sum += 1;
            assert_eq!(client.increment("n", 1).unwrap(), sum);
        }
    });
    assert_eq!(value(client, "n"), sum.to_string());
}

/// Does each fault to a frame on its way to the seat at `receiver`, which must count it.
fn assert_refused<'a>(client: &Client, receiver: usize, way: impl Fn() -> (&'a Relay, Direction)) {
    let refused = || {
        counter(&await_seat(client, receiver, |member| member.report.is_some()), "frames_refused")
    };
    for fault in FAULTS {
        let before = refused();
        work_through(client, way(), fault, || refused() > before);
    }
}

#[test]
fn replica_refuses_flipped_replayed_and_reordered_frames_from_a_client() {
    for protection in [Protection::Confidential, Protection::IntegrityOnly] {
        let cluster = behind_relays(1, protection);
        let relay = cluster.client_relay(0).unwrap();
        assert_refused(&connect(&cluster), 0, || (relay, Direction::Inward));
    }
}

#[test]
fn client_drops_a_link_with_a_flipped_replayed_or_reordered_answer() {
    let cluster = behind_relays(1, Protection::Confidential);
    let (client, relay) = (connect(&cluster), cluster.client_relay(0).unwrap());
    for fault in FAULTS {
        let links = relay.links();
        work_through(&client, (relay, Direction::Outward), fault, || relay.links() > links);
    }
}

#[test]
fn replica_refuses_flipped_replayed_and_reordered_frames_from_a_peer() {
    let cluster = behind_relays(3, Protection::Confidential);
    let client = connect(&cluster);
    let sender = leader(&client);
    let receiver = (sender + 1) % 3;
    // Either end may have dialled the link that is in use.
    let ways = [((sender, receiver), Direction::Inward), ((receiver, sender), Direction::Outward)]
        .map(|((from, to), direction)| (cluster.peer_relay(from, to).unwrap(), direction));
    assert_refused(&client, receiver, || {
        ways.iter().for_each(|(relay, _)| relay.capture());
        eventually("the link carries a write", || {
            client.put("probe", VALUE.repeat(1000)).unwrap();
            ways.into_iter().find(|(relay, _)| relay.captured().len() > 1000 * VALUE.len())
        })
    });
}

/// Where a key and its value show, of client traffic, peer traffic, host memory and logs.
fn sightings(protection: Protection) -> [[bool; 2]; 4] {
    let cluster = start(Settings { protection, relays: true, ..settings() });
    cluster.relays().for_each(Relay::capture);
    let client = connect(&cluster);
    client.put(KEY, VALUE).unwrap();
    assert_eq!(value(&client, KEY), VALUE);
    assert!(client.increment(KEY, 1).is_err());
    // A new incarnation takes the whole state over the network.
    let follower = (leader(&client) + 1) % 3;
    let former = await_seat(&client, follower, |member| member.healthy).incarnation;
    cluster.replicas()[follower].kill();
    await_seat(&client, follower, |member| member.healthy && member.incarnation > former);

    let peers = (0..3).flat_map(|from| (0..3).map(move |to| (from, to)));
    let replicas = || cluster.replicas().iter();
    let places: [Vec<u8>; 4] = [
        (0..3).filter_map(|to| cluster.client_relay(to)).flat_map(Relay::captured).collect(),
        peers.filter_map(|(a, b)| cluster.peer_relay(a, b)).flat_map(Relay::captured).collect(),
        replicas().flat_map(|replica| fs::read(&replica.host_memories()[0]).unwrap()).collect(),
        replicas().flat_map(|replica| fs::read(replica.log()).unwrap()).collect(),
    ];
    places.map(|bytes| {
        assert!(!bytes.is_empty());
        [KEY, VALUE].map(|secret| String::from_utf8_lossy(&bytes).contains(secret))
    })
}

#[test]
fn no_key_or_value_shows_in_traffic_host_memory_or_logs() {
    assert_eq!(sightings(Protection::Confidential), [[false; 2]; 4]);
}

#[test]
fn integrity_only_shows_traffic_and_values_which_proves_the_search() {
    let expected = [[true, true], [true, true], [false, true], [false, false]];
    assert_eq!(sightings(Protection::IntegrityOnly), expected);
}
