//! Replicas lose their state and get it back, or too many lose it.

use recipe_replica::{Limits, NodeState};
use recipe_session::Failure;
use recipe_sim::history::{Answer, Call};
use recipe_trust::Refusal;

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    wiped_replica_is_new_and_has_no_vote_until_it_has_caught_up: raft, chain, abd, allconcur;
    // ABD has no log. Its own file has voters that are replaced under load.
    joiner_catches_up_although_the_transfer_outlasts_the_log: raft, chain, allconcur;
    state_larger_than_any_message_is_streamed_in_chunks: raft, chain, abd, allconcur;
    join_completes_although_the_leader_changes: raft, chain, abd, allconcur;
    without_a_majority_the_cluster_refuses_service_and_says_why: raft, chain, abd, allconcur;
    cluster_that_lost_every_replica_never_starts_empty: raft, chain, abd, allconcur;
}

/// More than the load writes in one round trip, or no replica could follow the log at all.
const LOG_BYTES: usize = 64 << 10;
const VALUE_BYTES: usize = 1000;

/// Three seats whose state takes many chunks, and is far larger than their log.
fn filled(protocol: &'static str) -> Cluster {
    let limits = Limits { log_bytes_max: LOG_BYTES, chunk_bytes: VALUE_BYTES, ..Limits::default() };
    let mut cluster = Cluster::with_limits(protocol, 3, limits);
    cluster.fill_many_chunks(200, VALUE_BYTES);
    cluster
}

fn wiped_replica_is_new_and_has_no_vote_until_it_has_caught_up(protocol: &'static str) {
    let mut cluster = filled(protocol);
    let [_, other, old] = cluster.cast();
    let old_incarnation = cluster.node(old).unwrap().incarnation();
    let new = cluster.restart(old);
    cluster.until_mid_transfer(new);
    assert!(cluster.node(new).unwrap().incarnation() > old_incarnation);

    // The leader and the newcomer would be a majority, if the newcomer counted.
    cluster.isolate(&[other]);
    assert_ne!(cluster.ask(0, Call::Put(1000)), Answer::Done);
    assert_eq!(cluster.state(new), Some(NodeState::Shadow));

    cluster.heal();
    cluster.until_healthy();
    cluster.isolate(&[other]);
    cluster.put(0, 1001);
    cluster.check_convergence_and_safety();
}

fn joiner_catches_up_although_the_transfer_outlasts_the_log(protocol: &'static str) {
    let mut cluster = filled(protocol);
    let [_, _, old] = cluster.cast();
    cluster.fill(200..2000, VALUE_BYTES);
    cluster.start_load();
    let joiner = cluster.restart(old);
    cluster.delay(joiner, TIMEOUT / 30);
    cluster.until_mid_transfer(joiner);

    let written = cluster.load().written;
    cluster.until("the transfer ends", |cluster| cluster.report(joiner).position > 0);
    let written_bytes = (cluster.load().written - written) * VALUE_BYTES;
    assert!(written_bytes > 5 * LOG_BYTES, "only {written_bytes} bytes were written meanwhile");

    cluster.until_member(joiner);
    cluster.until_healthy();
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

fn state_larger_than_any_message_is_streamed_in_chunks(protocol: &'static str) {
    /// The most that one replica takes from another at once.
    const MESSAGE_MIB_MAX: u64 = 64;
    let limits = Limits { log_bytes_max: LOG_BYTES, ..Limits::default() };
    let mut cluster = Cluster::with_limits(protocol, 1, limits);
    let [founder] = cluster.cast();
    cluster.fill(1..MESSAGE_MIB_MAX + 2, 1 << 20);

    let joiner = cluster.add_seat(1);
    cluster.until_healthy();

    assert!(cluster.report(joiner).used_bytes > MESSAGE_MIB_MAX << 20);
    assert!(!cluster.is_ordered || cluster.count(joiner, "transfer_chunks") > MESSAGE_MIB_MAX / 2);
    assert!(cluster.tap.seen().longest_bytes < 4 << 20);
    assert_eq!(cluster.total("frames_refused"), 0);
    cluster.amend(cluster.removal(founder)).unwrap();
    cluster.until_healthy();
    (1..MESSAGE_MIB_MAX + 2).for_each(|key| cluster.assert_holds(key, key as i64));
    cluster.check_convergence_and_safety();
}

fn join_completes_although_the_leader_changes(protocol: &'static str) {
    let mut cluster = filled(protocol);
    let [leader, _, _] = cluster.cast();
    let (seat, keys) = (cluster.seat_of(leader).unwrap(), cluster.report(leader).keys);
    let joiner = cluster.add_seat(3);
    cluster.until_mid_transfer(joiner);

    cluster.kill(leader);
    cluster.until_member(joiner);

    assert_eq!(cluster.report(joiner).keys, keys);
    assert_eq!(cluster.total("admissions"), 1);
    cluster.start_replica(seat);
    cluster.check_convergence_and_safety();
}

fn without_a_majority_the_cluster_refuses_service_and_says_why(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([survivor, one, other], client) = (cluster.cast(), cluster.client);
    cluster.put(0, 1);
    let restarted = [one, other].map(|host| cluster.restart(host));
    cluster.pass(10 * TIMEOUT);

    let why = Refusal::NoQuorum { reachable: 1, seats: 3 }.to_string();
    for call in [Call::Get, Call::Put(2)] {
        let ticket = cluster.begin(client, 0, call).unwrap();
        assert_eq!(cluster.wait(ticket), Err(Failure::Unavailable(why.clone())));
    }

    assert!(!cluster.is_serving(survivor));
    assert_eq!(
        restarted.map(|host| cluster.state(host).unwrap()),
        [const { NodeState::Joining }; 2]
    );
    cluster.check_safety().unwrap();
}

fn cluster_that_lost_every_replica_never_starts_empty(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    cluster.put(0, 1);
    let restarted = cluster.cast::<3>().map(|host| cluster.restart(host));
    cluster.start_cas();
    cluster.pass(10 * TIMEOUT);

    assert_eq!(cluster.ask(0, Call::Get), Answer::NotApplied);
    assert_eq!(cluster.ask(0, Call::Put(2)), Answer::NotApplied);

    assert!(restarted.iter().all(|&host| cluster.state(host) == Some(NodeState::Joining)));
    cluster.check_safety().unwrap();
}
