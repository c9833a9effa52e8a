//! Registers: their rounds, their tombstones, and what they cannot do.

use recipe_session::Kind;
use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};
use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::{Command, Condition, Outcome, Refusal, Run};

use crate::cluster::{Cluster, TIMEOUT};
use crate::requests::{delete, outcome, put};

fn keys(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| format!("k/{number:03}").into_bytes()).collect()
}

fn put_all(cluster: &mut Cluster, client: HostId, keys: &[Vec<u8>], value: &[u8]) {
    cluster.request(client, Kind::Write, keys.iter().map(|key| put(key, value))).unwrap();
}

fn delete_all(cluster: &mut Cluster, client: HostId, keys: &[Vec<u8>]) {
    cluster.request(client, Kind::Write, keys.iter().map(|key| delete(key))).unwrap();
}

/// Whether no replica holds anything, not even a tombstone.
fn is_empty(cluster: &mut Cluster) -> bool {
    cluster.replicas().into_iter().all(|host| cluster.report(host).used_bytes == 0)
}

#[test]
fn scan_pages_through_runs_of_tombstones() {
    let mut cluster = Cluster::new("abd", 3);
    let ([_, _, absent], client, keys) = (cluster.cast(), cluster.client, keys(40));
    // Tombstones stay while a replica is away.
    cluster.kill(absent);
    put_all(&mut cluster, client, &keys, b"1");
    put_all(&mut cluster, client, &[b"j".to_vec(), b"l".to_vec()], b"1");
    for run in [0..10, 13..27, 35..40] {
        delete_all(&mut cluster, client, &keys[run]);
    }

    for limit in [1, 3, 4, 1000] {
        assert_eq!(cluster.scan(client, b"k/", limit), [&keys[10..13], &keys[27..35]].concat());
    }
    assert!(cluster.scan(client, b"k/00", 2).is_empty());
    cluster.check_safety().unwrap();
}

#[test]
fn scan_goes_on_past_tombstones_that_it_has_to_write_back() {
    let mut cluster = Cluster::new("abd", 3);
    let ([deleter, scanner, laggard], client, keys) = (cluster.cast(), cluster.client, keys(20));
    let reader = cluster.client_at(scanner);
    put_all(&mut cluster, client, &keys, b"1");
    cluster.check_convergence().unwrap();
    cluster.cut(deleter, laggard);
    delete_all(&mut cluster, client, &keys[..10]);
    cluster.isolate(&[deleter]);
    assert_eq!(cluster.report(laggard).keys, 20);

    assert_eq!(cluster.scan(reader, b"k/", 4), keys[10..]);

    assert_eq!(cluster.report(laggard).keys, 10);
    cluster.check_convergence_and_safety();
}

#[test]
fn what_needs_an_order_is_refused_with_the_names_of_protocols_that_have_one() {
    let mut cluster = Cluster::new("abd", 3);
    let (key, client) = (&b"key"[..], cluster.client);

    for command in [
        Command::Increment { key, by: 1 },
        Command::Put { key, value: b"1", condition: Condition::Absent },
        Command::Delete { key, condition: Condition::Version(1) },
        Command::Atomic { checks: Run::parse(&[]).unwrap(), writes: Run::parse(&[]).unwrap() },
    ] {
        let reply = cluster.send(client, Kind::Write, command);
        let Outcome::Refused(refusal) = outcome(&reply) else { panic!("it was not refused") };
        assert!(refusal.to_string().ends_with("use raft, chain or allconcur"));
    }

    assert!(is_empty(&mut cluster));
}

#[test]
fn acknowledged_write_survives_a_coordinator_that_reached_a_bare_majority() {
    let mut cluster = Cluster::new("abd", 3);
    let [coordinator, _, ignorant] = cluster.cast();
    let reader = cluster.client_at(ignorant);
    cluster.cut(coordinator, ignorant);

    cluster.put(0, 1);
    cluster.kill(coordinator);

    assert_eq!(cluster.report(ignorant).keys, 0);
    assert_eq!(cluster.call(reader, 0, Call::Get), Answer::Value(Some(1)));
    cluster.check_safety().unwrap();
}

#[test]
fn put_whose_reply_is_lost_is_unknown_and_never_revives_its_value() {
    let mut cluster = Cluster::new("abd", 3);
    let ([coordinator, other, _], client) = (cluster.cast(), cluster.client);
    let rival = cluster.client_at(other);
    cluster.cut(coordinator, client);
    let write = cluster.begin(client, 0, Call::Put(1)).unwrap();
    cluster.until("it is stored", |cluster| cluster.report(other).keys == 1);
    assert_eq!(cluster.call(rival, 0, Call::Get), Answer::Value(Some(1)));
    assert_eq!(cluster.call(rival, 0, Call::Put(2)), Answer::Done);

    cluster.restart(coordinator);
    cluster.wait(write).unwrap_err();

    assert_eq!(cluster.answer(write), Some(Answer::Unknown));
    cluster.assert_holds(0, 2);
    cluster.check_convergence_and_safety();
}

#[test]
fn write_that_arrives_after_its_tombstone_was_collected_does_not_come_back() {
    let mut cluster = Cluster::new("abd", 3);
    let [writer, deleter, late] = cluster.cast();
    let other = cluster.client_at(deleter);
    cluster.cut(writer, late);
    cluster.put(0, 1);
    assert_eq!(cluster.call(other, 0, Call::Delete), Answer::Done);
    cluster.eventually("the tombstone is collected", is_empty);
    assert!(cluster.overhear(writer, late).is_some(), "the write must still be on its way");

    cluster.heal();
    cluster.pass(TIMEOUT / 10);

    assert!(is_empty(&mut cluster));
    assert_eq!(cluster.ask(0, Call::Get), Answer::Value(None));
    cluster.put(0, 2);
    cluster.check_convergence_and_safety();
}

#[test]
fn tombstones_wait_for_a_replica_that_missed_the_deletes() {
    let mut cluster = Cluster::new("abd", 3);
    let ([coordinator, _, absent], client, keys) = (cluster.cast(), cluster.client, keys(100));
    put_all(&mut cluster, client, &keys, b"1");
    cluster.check_convergence().unwrap();
    cluster.isolate(&[absent]);
    cluster.pass(5 * TIMEOUT);

    delete_all(&mut cluster, client, &keys);
    cluster.pass(10 * TIMEOUT);
    assert!(cluster.report(coordinator).used_bytes > 0 && cluster.report(absent).keys == 100);

    cluster.heal();
    cluster.eventually("the tombstones are collected", is_empty);
    assert!(cluster.scan(client, b"", 1000).is_empty());
}

#[test]
fn deleting_absent_keys_takes_no_room() {
    let mut cluster = Cluster::new("abd", 3);
    let ([_, _, absent], client) = (cluster.cast(), cluster.client);
    cluster.kill(absent);

    delete_all(&mut cluster, client, &keys(100));

    assert!(is_empty(&mut cluster));
    let reply = cluster.request(client, Kind::Write, [put(b"key", b"1"), delete(b"key")]).unwrap();
    assert_eq!(Run::parse(&reply).unwrap().last(), Some(Outcome::Deleted { existed: true }));
    assert_eq!(cluster.get(client, Kind::Read, b"key"), Ok(None));
}

#[test]
fn value_that_a_quorum_agrees_on_does_not_cross_between_replicas_again() {
    const VALUE_BYTES: usize = 100_000;
    let mut cluster = Cluster::new("abd", 5);
    cluster.fill(1..2, VALUE_BYTES);
    cluster.check_convergence().unwrap();
    let before = cluster.tap.seen().bytes;

    for replica in cluster.replicas() {
        let reader = cluster.client_at(replica);
        assert_eq!(cluster.call(reader, 1, Call::Get), Answer::Value(Some(1)));
    }
    cluster.pass(3 * TIMEOUT);

    assert!(cluster.tap.seen().bytes - before < VALUE_BYTES / 4);
}

#[test]
fn read_takes_one_round_when_a_quorum_agrees_and_a_write_takes_two() {
    let mut cluster = Cluster::new("abd", 5);
    let (coordinator, round) = (cluster.cast::<5>()[0], TIMEOUT / 5);
    cluster.others(coordinator).into_iter().for_each(|peer| cluster.delay(peer, round));

    let rounds = [Call::Put(1), Call::Get].map(|call| {
        let start = cluster.now();
        cluster.ask(0, call);
        (cluster.now() - start).as_millis() / round.as_millis()
    });

    assert_eq!(rounds, [2, 1]);
    cluster.check_convergence_and_safety();
}

#[test]
fn largest_value_reaches_a_replica_that_missed_it_and_a_larger_one_is_refused() {
    let mut cluster = Cluster::new("abd", 3);
    let ([_, _, laggard], client, keys) = (cluster.cast(), cluster.client, keys(3));
    let (reader, value) = (cluster.client_at(laggard), vec![7; VALUE_BYTES_MAX + 1]);
    cluster.isolate(&[laggard]);
    cluster.pass(5 * TIMEOUT);

    let reply = cluster.send(client, Kind::Write, put(&keys[0], &value));
    assert_eq!(outcome(&reply), Outcome::Refused(Refusal::ValueTooLong));
    put_all(&mut cluster, client, &keys[..1], &value[1..]);
    put_all(&mut cluster, client, &keys[1..], &value[..2 << 20]);

    cluster.processes().into_iter().for_each(|host| cluster.heal_between(laggard, host));
    assert!(cluster.get(reader, Kind::Read, &keys[0]).unwrap().unwrap() == value[1..]);
    assert_eq!(cluster.scan(reader, b"", 1000), keys);
    cluster.check_convergence_and_safety();
}

#[test]
fn voters_that_are_replaced_one_after_another_under_load_lose_nothing() {
    let mut cluster = Cluster::new("abd", 3);
    let (founders, client, keys) = (cluster.cast::<3>(), cluster.client, keys(700));
    // The first to go is one of only two that have the keys.
    cluster.isolate(&[founders[2]]);
    put_all(&mut cluster, client, &keys, b"1");
    delete_all(&mut cluster, client, &keys[..50]);
    cluster.reset(founders[0], founders[2]);
    cluster.heal();
    cluster.start_load();

    for founder in founders {
        cluster.restart(founder);
        cluster.until_healthy();
    }

    assert_eq!(cluster.scan(client, b"k/", 1000), keys[50..]);
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

#[test]
fn replica_that_lost_the_only_copy_of_a_value_gives_up_its_seat() {
    let mut cluster = Cluster::new("abd", 3);
    let ([victim, one, other], client) = (cluster.cast(), cluster.client);
    let write = cluster.begin(client, 0, Call::Put(1)).unwrap();
    cluster.until("it is stored there", |cluster| cluster.report(victim).keys == 1);
    cluster.partition(&[victim], &[one, other]);
    cluster.wait(write).unwrap_err();
    cluster.pass(5 * TIMEOUT);

    cluster.host_memory(victim).unwrap().fill(0);
    [one, other].into_iter().for_each(|peer| cluster.reset(victim, peer));
    cluster.heal();
    cluster.eventually("it stops", |cluster| cluster.node(victim).is_none());

    assert!(cluster.ending(victim).unwrap().contains("altered beyond repair"));
    cluster.start_replica(0);
    assert_eq!(cluster.ask(0, Call::Get), Answer::Value(None));
    cluster.check_convergence_and_safety();
}
