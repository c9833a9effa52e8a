//! Power cuts, and hosts that spoil their disks.

use std::collections::BTreeSet;

use recipe_replica::{Doubt, Node, NodeState, Stage, Terms};
use recipe_session::Failure;
use recipe_session::control::Change;
use recipe_sim::history::{Answer, Call};
use recipe_sim::{HostId, World};
use recipe_trust::{Access, Refusal};

use crate::cluster::Cluster;

scenarios! {
    write_on_a_bare_majority_outlasts_the_rollback_of_one_of_them: raft, chain, allconcur, abd;
    rolled_back_disk_does_not_revive_a_deleted_key: raft, abd;
    replaced_replicas_still_expose_a_disk_from_before_a_deletion: abd;
    majority_of_disks_from_an_earlier_generation_is_doubted: raft;
    nothing_is_answered_before_a_quorum_has_it_on_disk: raft, chain, allconcur, abd;
    cluster_goes_on_without_a_disk_that_hangs_or_is_full: raft, chain, allconcur, abd;
    slow_disks_show_as_lag_and_in_the_latency_of_writes: raft, chain, allconcur, abd;
    joiner_with_a_corrupt_file_joins_from_its_peers: raft, chain, allconcur, abd;
    recovery_without_a_seat_needs_the_owners_consent: raft, abd;
    recovery_from_mostly_empty_disks_is_refused: raft;
    revocation_outlasts_a_power_cut: raft, abd;
    client_that_has_seen_the_new_generation_refuses_the_old: raft;
    seat_that_was_read_for_a_recovery_stays_out_of_the_old_generation: raft;
    write_in_doubt_across_a_power_cut_is_applied_once: raft, chain, allconcur;
}

pub fn durable(protocol: &'static str) -> Cluster {
    Cluster::founded(protocol, 3, |blueprint| {
        blueprint.subject = blueprint.subject.clone().durable()
    })
}

fn seats() -> BTreeSet<usize> {
    (0..3).collect()
}

pub fn without(cluster: &mut Cluster, seats: &[usize], accepts_loss: bool) -> Terms {
    let absent = seats.iter().map(|&seat| cluster.seat(seat).name).collect();
    Terms { absent, accepts_loss, served: 0 }
}

/// Starts replicas on `started`, and runs one recovery to its end.
pub fn attempt(cluster: &mut Cluster, started: &[usize], terms: Terms) -> (Stage, Vec<Doubt>) {
    cluster.start_recovery(&seats(), terms);
    started.iter().for_each(|&seat| _ = cluster.start_replica(seat));
    cluster.eventually("the recovery ends", |cluster| cluster.findings().is_some());
    let findings = cluster.findings().unwrap();
    (findings.stage.clone(), findings.doubts.clone())
}

fn recover(cluster: &mut Cluster) {
    assert_eq!(attempt(cluster, &[0, 1, 2], Terms::default()), (Stage::Done, Vec::new()));
    cluster.until_healthy();
}

pub fn on_seat(cluster: &Cluster, seat: usize) -> HostId {
    cluster.replicas().into_iter().find(|&host| cluster.seat_of(host) == Some(seat)).unwrap()
}

fn kill_seat(cluster: &mut Cluster, seat: usize) {
    let host = on_seat(cluster, seat);
    cluster.kill(host);
}

fn write_on_a_bare_majority_outlasts_the_rollback_of_one_of_them(protocol: &'static str) {
    for hostile in [0, 1] {
        let mut cluster = durable(protocol);
        cluster.put(1, 1);
        let old = cluster.disk(hostile).clone();
        cluster.slow_disk(2, 100 * World::TIMEOUT);
        cluster.put(1, 2);
        cluster.cut_power();
        cluster.slow_disk(2, Default::default());
        *cluster.disk(hostile) = old;
        recover(&mut cluster);
        cluster.assert_holds(1, 2);
        cluster.check_convergence_and_safety();
    }
}

fn rolled_back_disk_does_not_revive_a_deleted_key(protocol: &'static str) {
    roll_back_past_a_deletion(protocol, &[]);
}

fn replaced_replicas_still_expose_a_disk_from_before_a_deletion(protocol: &'static str) {
    roll_back_past_a_deletion(protocol, &[0, 1]);
}

/// Under `abd` the other disks no longer have the tombstone.
fn roll_back_past_a_deletion(protocol: &'static str, restarted: &[usize]) {
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    cluster.pass(World::TIMEOUT);
    let old = cluster.disk(2).clone();
    assert_eq!(cluster.ask(1, Call::Delete), Answer::Done);
    cluster.eventually("the tombstone is collected", |cluster| {
        cluster.replicas().into_iter().all(|host| cluster.report(host).used_bytes == 0)
    });
    for &seat in restarted {
        let host = on_seat(&cluster, seat);
        cluster.restart(host);
        cluster.until_healthy();
        cluster.eventually("its old file is gone", |cluster| cluster.disk(seat).files.len() == 1);
    }
    cluster.pass(World::TIMEOUT);
    cluster.cut_power();
    *cluster.disk(2) = old;
    recover(&mut cluster);
    assert_eq!(cluster.ask(1, Call::Get), Answer::Value(None));
    cluster.check_convergence_and_safety();
}

fn majority_of_disks_from_an_earlier_generation_is_doubted(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    cluster.cut_power();
    let old = [0, 1].map(|seat| cluster.disk(seat).clone());
    recover(&mut cluster);
    cluster.cut_power();
    (0..).zip(old).for_each(|(seat, disk)| *cluster.disk(seat) = disk);
    let terms = Terms { served: 1, ..Terms::default() };
    let doubted = (Stage::Doubted, vec![Doubt::Unsound(2, 3)]);
    assert_eq!(attempt(&mut cluster, &[0, 1, 2], terms), doubted);
}

fn nothing_is_answered_before_a_quorum_has_it_on_disk(protocol: &'static str) {
    let mut cluster = durable(protocol);
    let (writer, reader) = (cluster.client, cluster.start_client());
    cluster.put(1, 1);
    cluster.pass(World::TIMEOUT);
    (1..3).for_each(|seat| cluster.slow_disk(seat, 3 * World::TIMEOUT));
    let write = cluster.begin(writer, 1, Call::Put(2)).unwrap();
    cluster.pass(World::TIMEOUT / 3);
    let read = cluster.begin(reader, 1, Call::Get).unwrap();
    cluster.pass(World::TIMEOUT / 2);
    assert_eq!([write, read].map(|ticket| cluster.answer(ticket)), [None; 2]);
    (1..3).for_each(|seat| cluster.slow_disk(seat, Default::default()));
    cluster.eventually("the read is answered", |cluster| cluster.answer(read).is_some());
    assert_eq!(cluster.answer(read), Some(Answer::Value(Some(2))));
    cluster.check_convergence_and_safety();
}

fn cluster_goes_on_without_a_disk_that_hangs_or_is_full(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.slow_disk(2, 10 * World::TIMEOUT);
    cluster.put(1, 1);
    cluster.slow_disk(2, Default::default());
    cluster.pass(11 * World::TIMEOUT);

    let full = on_seat(&cluster, 2);
    cluster.disk(2).is_failing = true;
    cluster.ask(2, Call::Put(2));
    cluster.eventually("its replica ends", |cluster| cluster.node(full).is_none());
    let successor = cluster.start_replica(2);
    cluster.until("so does the next", |cluster| {
        assert_ne!(cluster.state(successor), Some(NodeState::Member));
        cluster.node(successor).is_none()
    });
    cluster.put(1, 3);
    cluster.disk(2).is_failing = false;
    cluster.start_replica(2);
    cluster.check_convergence_and_safety();
}

fn slow_disks_show_as_lag_and_in_the_latency_of_writes(protocol: &'static str) {
    let total = |cluster: &Cluster, figure: fn(&Node) -> u64| -> u64 {
        cluster.replicas().into_iter().map(|host| figure(cluster.node(host).unwrap())).sum()
    };
    let lag = |node: &Node| node.disk().map(|disk| disk.applied - disk.kept).unwrap();
    let waited_us = |node: &Node| node.counters().unwrap().writes.sum().as_micros() as u64;
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    cluster.pass(World::TIMEOUT);
    assert_eq!(total(&cluster, lag), 0);

    let (client, before_us, delay) =
        (cluster.client, total(&cluster, waited_us), World::TIMEOUT / 2);
    (0..3).for_each(|seat| cluster.slow_disk(seat, delay));
    let ticket = cluster.begin(client, 1, Call::Put(2)).unwrap();
    cluster.eventually("a disk lags", |cluster| total(cluster, lag) > 0);
    cluster.wait(ticket).unwrap();
    assert!(total(&cluster, waited_us) - before_us >= delay.as_micros() as u64);
    cluster.eventually("the disks catch up", |cluster| total(cluster, lag) == 0);
}

fn joiner_with_a_corrupt_file_joins_from_its_peers(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    kill_seat(&mut cluster, 2);
    let spoilt: Vec<_> = cluster.disk(2).files.keys().cloned().collect();
    cluster.disk(2).files.values_mut().for_each(|file| file.bytes[130] ^= 1);
    cluster.start_replica(2);
    cluster.until_healthy();
    cluster.eventually("the file is replaced", |cluster| {
        !cluster.disk(2).files.contains_key(&spoilt[0])
    });

    cluster.cut_power();
    let terms = without(&mut cluster, &[0, 1], true);
    assert_eq!(attempt(&mut cluster, &[2], terms).0, Stage::Done);
    cluster.assert_holds(1, 1);
}

fn recovery_without_a_seat_needs_the_owners_consent(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    cluster.cut_power();
    let doubts = vec![Doubt::Absent(cluster.seat(2).name)];
    for (accepts_loss, stage) in [(false, Stage::Doubted), (true, Stage::Done)] {
        cluster.eventually("no replica runs", |cluster| cluster.replicas().is_empty());
        let terms = without(&mut cluster, &[2], accepts_loss);
        assert_eq!(attempt(&mut cluster, &[0, 1], terms), (stage, doubts.clone()));
    }
    cluster.assert_holds(1, 1);
    cluster.start_replica(2);
    cluster.check_convergence_and_safety();
}

fn recovery_from_mostly_empty_disks_is_refused(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.cut_power();
    for (emptied, doubt) in [(0..2, Doubt::Unsound(2, 3)), (2..3, Doubt::RolledBack(0))] {
        cluster.eventually("no replica runs", |cluster| cluster.replicas().is_empty());
        emptied.for_each(|seat| cluster.disk(seat).files.clear());
        assert_eq!(
            attempt(&mut cluster, &[0, 1, 2], Terms::default()),
            (Stage::Doubted, vec![doubt])
        );
    }
}

fn revocation_outlasts_a_power_cut(protocol: &'static str) {
    let mut cluster = durable(protocol);
    let (app, old) =
        (cluster.start_client_with("app", Access::Write, b""), cluster.disk(0).clone());
    let name = "app".parse().unwrap();
    cluster.amend(Change::Revoke(Clone::clone(&name))).unwrap();
    cluster.cut_power();
    *cluster.disk(0) = old;
    recover(&mut cluster);
    let ticket = cluster.begin(app, 1, Call::Put(1)).unwrap();
    assert_eq!(cluster.wait(ticket), Err(Failure::Refused(Refusal::Revoked(name))));
    cluster.put(1, 2);
}

/// The owner was told that two seats are gone, and they run on.
fn client_that_has_seen_the_new_generation_refuses_the_old(protocol: &'static str) {
    let mut cluster = durable(protocol);
    cluster.put(1, 1);
    cluster.pass(World::TIMEOUT);
    let (client, old) = (cluster.client, [0, 1].map(|seat| on_seat(&cluster, seat)));
    kill_seat(&mut cluster, 2);
    let heir = cluster.start_replica(2);
    cluster.partition(&[heir], &old);
    let terms = without(&mut cluster, &[0, 1], true);
    assert_eq!(attempt(&mut cluster, &[], terms).0, Stage::Done);
    cluster.until_member(heir);

    cluster.pin(client, heir);
    cluster.put(1, 2);
    cluster.kill(heir);
    cluster.heal();
    let newcomer = cluster.start_client();
    assert_eq!(cluster.call(newcomer, 1, Call::Get), Answer::Value(Some(1)), "the old one serves");
    assert_eq!(cluster.ask(1, Call::Get), Answer::NotApplied);
}

fn seat_that_was_read_for_a_recovery_stays_out_of_the_old_generation(protocol: &'static str) {
    let mut cluster = durable(protocol);
    let old = [0, 1].map(|seat| on_seat(&cluster, seat));
    kill_seat(&mut cluster, 2);
    let (heir, files) = (cluster.start_replica(2), cluster.disk(2).files.len());
    cluster.partition(&[heir], &old);
    let owner = cluster.start_recovery(&seats(), Terms::default());
    cluster.eventually("it has pledged", |cluster| cluster.disk(2).files.len() > files);
    cluster.kill(owner);
    cluster.eventually("the recovery is called off", |cluster| cluster.node(heir).is_none());

    let joiner = cluster.start_replica(2);
    cluster.eventually("it gives up", |cluster| cluster.node(joiner).is_none());
    assert!(cluster.trace().last().unwrap().contains("takes no part in generation 0"));
    assert_eq!(cluster.disk(2).files.len(), files + 1);
}

fn write_in_doubt_across_a_power_cut_is_applied_once(protocol: &'static str) {
    let mut cluster = durable(protocol);
    let client = cluster.client;
    assert_eq!(cluster.ask(1, Call::Increment(1)), Answer::Value(Some(1)));
    cluster.pass(World::TIMEOUT);
    (1..3).for_each(|seat| cluster.slow_disk(seat, World::TIMEOUT));
    let ticket = cluster.begin(client, 1, Call::Increment(1)).unwrap();
    cluster.pass(World::TIMEOUT / 4);
    cluster.cut_power();
    (1..3).for_each(|seat| cluster.slow_disk(seat, Default::default()));
    recover(&mut cluster);
    cluster.wait(ticket).unwrap();
    assert_eq!(
        (cluster.answer(ticket), cluster.total("retries_deduplicated") > 0),
        (Some(Answer::Value(Some(2))), true)
    );
    cluster.check_convergence_and_safety();
}
