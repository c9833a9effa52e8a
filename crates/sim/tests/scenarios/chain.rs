//! The chain loses links and gains them.

use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};

use crate::cluster::{Cluster, TIMEOUT};

fn roles(cluster: &Cluster, replicas: &[HostId]) -> Vec<String> {
    replicas.iter().map(|&host| cluster.role(host)).collect()
}

#[test]
fn chain_closes_over_a_lost_head_middle_or_tail_and_keeps_its_order() {
    for lost in 0..3 {
        let mut cluster = Cluster::new("chain", 3);
        let mut replicas = cluster.replicas();
        assert_eq!(roles(&cluster, &replicas), ["head", "middle", "tail"]);
        cluster.start_load();
        cluster
            .until("writes are in flight", |cluster| cluster.load().writes_in_flight(cluster) > 0);

        cluster.vanish(replicas.remove(lost));
        cluster.until_written(20);

        assert_eq!(roles(&cluster, &replicas), ["head", "tail"]);
        cluster.assert_load_was_served();
        cluster.start_replica(lost);
        cluster.check_convergence_and_safety();
    }
}

#[test]
fn acknowledged_write_survives_a_tail_that_told_nobody_of_the_commit() {
    let mut cluster = Cluster::new("chain", 3);
    let [head, middle, tail] = cluster.cast();
    let writer = cluster.client_at(tail);

    let write = cluster.begin(writer, 0, Call::Put(1)).unwrap();
    cluster.until("the tail commits", |cluster| cluster.report(tail).keys == 1);
    cluster.partition(&[tail], &[head, middle]);
    assert!(cluster.wait(write).is_ok());
    assert_eq!([head, middle].map(|host| cluster.report(host).keys), [0; 2]);

    cluster.kill(tail);
    cluster.assert_holds(0, 1);
    cluster.check_safety().unwrap();
}

#[test]
fn replaced_tail_never_serves_a_stale_read() {
    let mut cluster = Cluster::new("chain", 3);
    let [_, _, tail] = cluster.cast();
    let reader = cluster.client_at(tail);
    cluster.put(0, 1);
    cluster.isolate(&[tail, reader]);
    cluster.skew_clock(tail, 0, 0);

    cluster.put(0, 2);

    assert_eq!(cluster.role(tail), "tail");
    assert_eq!(cluster.call(reader, 0, Call::Get), Answer::NotApplied);
    cluster.skew_clock(tail, 100, 0);
    cluster.check_convergence_and_safety();
}

#[test]
fn fresh_replica_becomes_the_tail_once_it_holds_everything() {
    let mut cluster = Cluster::new("chain", 3);
    let [head, middle, tail] = cluster.cast();
    cluster.fill(1..50, 100);
    cluster.start_load();

    let fresh = cluster.restart(head);
    cluster.until("it is the tail", |cluster| cluster.with_role("tail") == [fresh]);

    assert_eq!(cluster.report(fresh).keys, cluster.report(middle).keys);
    cluster.until_healthy();
    assert_eq!(roles(&cluster, &[middle, tail, fresh]), ["head", "middle", "tail"]);
    let reader = cluster.client_at(fresh);
    assert_eq!(cluster.call(reader, 49, Call::Get), Answer::Value(Some(49)));
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

#[test]
fn chain_is_never_shorter_than_a_majority() {
    let mut cluster = Cluster::new("chain", 5);
    let [first, second, third, fourth, fifth] = cluster.cast();
    for (lost, value) in [(fifth, 1), (fourth, 2)] {
        cluster.pause(lost);
        cluster.put(0, value);
    }
    assert_eq!(roles(&cluster, &[first, second, third]), ["head", "middle", "tail"]);

    cluster.pause(third);
    cluster.pass(5 * TIMEOUT);

    assert_eq!(roles(&cluster, &[first, second]), ["waiting"; 2]);
    assert_ne!(cluster.ask(1, Call::Put(3)), Answer::Done);
    assert_eq!(cluster.ask(0, Call::Get), Answer::NotApplied);
    cluster.resume(fifth);
    cluster.assert_holds(0, 2);
    cluster.check_safety().unwrap();
}
