//! The leader dies, leaves or is cut off.

use std::time::Duration;

use recipe_sim::World;
use recipe_sim::history::{Answer, Call};

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    // The others decide a write elsewhere, and each has this scenario in its own file.
    acknowledged_write_survives_a_leader_that_told_nobody_of_the_commit: raft;
    // ABD has no increments. Its own file has the put whose reply is lost.
    increment_whose_reply_is_lost_in_a_failover_is_applied_once: raft, chain, allconcur;
    writes_resume_within_a_second_of_losing_the_leader: raft, chain, abd, allconcur;
    leaving_leader_hands_over_before_any_timeout: raft, chain, abd, allconcur;
    returning_follower_does_not_disturb_the_leader: raft, abd;
    // A lineup has to change to take a member back.
    returning_replica_costs_one_short_handover: chain, allconcur;
    leader_that_cannot_receive_gives_way: raft, chain, abd, allconcur;
}

fn acknowledged_write_survives_a_leader_that_told_nobody_of_the_commit(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([leader, one, other], client) = (cluster.cast(), cluster.client);
    let before = cluster.report(leader).position;

    let write = cluster.begin(client, 0, Call::Put(1)).unwrap();
    cluster.until("the leader commits", |cluster| cluster.report(leader).position > before);
    cluster.partition(&[leader], &[one, other]);
    assert!(cluster.wait(write).is_ok());
    assert_eq!([one, other].map(|host| cluster.report(host).position), [before; 2]);

    cluster.kill(leader);
    cluster.assert_holds(0, 1);
    cluster.check_safety().unwrap();
}

fn increment_whose_reply_is_lost_in_a_failover_is_applied_once(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([leader, one, _], client) = (cluster.cast(), cluster.client);

    cluster.cut(leader, client);
    let increment = cluster.begin(client, 0, Call::Increment(5)).unwrap();
    cluster.until("a follower applies it", |cluster| cluster.report(one).keys == 1);
    assert_eq!(cluster.answer(increment), None);
    cluster.restart(leader);

    assert!(cluster.wait(increment).is_ok());
    assert_eq!(cluster.answer(increment), Some(Answer::Value(Some(5))));
    assert!(cluster.total("retries_deduplicated") > 0);
    cluster.assert_holds(0, 5);
    cluster.check_convergence_and_safety();
}

fn writes_resume_within_a_second_of_losing_the_leader(protocol: &'static str) {
    for seats in [3, 5, 7] {
        for (fault, seed) in [World::kill, World::vanish, World::pause].repeat(2).iter().zip(0..) {
            let mut cluster = Cluster::founded(protocol, seats, |blueprint| blueprint.seed = seed);
            let mut left = cluster.replicas();
            // Each new leader is lost in turn, for as long as a majority remains.
            for value in 1..=seats as i64 / 2 {
                let (leader, struck) = (cluster.leader_among(&left), cluster.now());
                left.retain(|&host| host != leader);
                fault(&mut cluster, leader);

                cluster.put(0, value);
                let outage = cluster.now() - struck;
                assert!(outage < Duration::from_secs(1), "{seats} seats, seed {seed}: {outage:?}");
            }
            cluster.check_safety().unwrap();
        }
    }
}

fn leaving_leader_hands_over_before_any_timeout(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, _] = cluster.cast();
    cluster.start_load();

    let asked = cluster.now();
    cluster.terminate(leader);
    cluster.until("the leader stops", |cluster| cluster.node(leader).is_none());
    cluster.until_written(10);

    assert_eq!(cluster.ending(leader), Some("Left"));
    assert!(cluster.now() - asked < TIMEOUT / 2);
    cluster.assert_load_was_served();
    cluster.check_safety().unwrap();
}

fn returning_follower_does_not_disturb_the_leader(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, stray] = cluster.cast();
    cluster.isolate(&[stray]);
    cluster.pass(10 * TIMEOUT);
    assert!(!cluster.is_serving(stray), "it must have given up on the leader");

    cluster.heal();
    let end = cluster.now() + 5 * TIMEOUT;
    cluster.until("it has long been back", |cluster| {
        assert!(cluster.is_serving(leader) && cluster.leader_among(&cluster.replicas()) == leader);
        cluster.now() >= end
    });

    assert!(cluster.is_serving(stray));
    assert_eq!(cluster.count(leader, "leader_changes"), 1);
    cluster.put(0, 1);
    cluster.check_convergence_and_safety();
}

fn returning_replica_costs_one_short_handover(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, stray] = cluster.cast();
    cluster.isolate(&[stray]);
    cluster.pass(10 * TIMEOUT);
    let (lineups, role) = (cluster.tap.seen().lineups, cluster.role(leader));

    cluster.heal();
    cluster.start_load();
    while cluster.tap.seen().lineups == lineups || !cluster.is_healthy() {
        let start = cluster.now();
        cluster.until_written(10);
        assert!(cluster.now() - start < TIMEOUT / 3 && start < 30 * TIMEOUT);
    }

    assert_eq!(cluster.tap.seen().lineups, lineups + 1);
    assert_eq!(cluster.role(leader), role);
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

fn leader_that_cannot_receive_gives_way(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, one, other] = cluster.cast();
    cluster.cut(one, leader);
    cluster.cut(other, leader);

    cluster.put(0, 1);

    assert_ne!(cluster.leader_among(&cluster.replicas()), leader);
    cluster.assert_holds(0, 1);
    cluster.check_convergence_and_safety();
}
