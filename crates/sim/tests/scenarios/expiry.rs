//! Keys expire by the clocks of a majority.

use std::time::Duration;

use recipe_session::Kind;
use recipe_sim::World;
use recipe_wire::kv::{Command, Deadline, Item, Outcome, Query, Requirement, Run};

use crate::cluster::Cluster;
use crate::disks::{attempt, durable, on_seat, without};

scenarios! {
    one_host_can_neither_hasten_nor_hold_up_expiry: raft, chain, allconcur;
    hosts_that_lie_one_after_another_do_not_add_up: raft;
    clocks_that_err_one_after_another_do_not_add_up: raft;
    lone_survivor_of_a_recovery_cannot_expire_keys: raft;
}

const KEY: &[u8] = b"lease";
const LIFE: Duration = Duration::from_secs(8);
const LEAP_MS: i64 = 1 << 30;

fn ask<'a>(cluster: &mut Cluster, kind: Kind, operation: impl Item<'a>) -> Vec<u8> {
    let (client, mut body) = (cluster.client, Vec::new());
    operation.encode(&mut body);
    let ticket = cluster.submit(client, kind, body).unwrap();
    cluster.wait(ticket).unwrap()
}

/// Returns when the key expires.
fn set(cluster: &mut Cluster) -> Duration {
    let end = cluster.now() + LIFE;
    let (deadline, requirement) = (Some(Deadline(end.as_millis() as u64)), Requirement::Any);
    ask(
        cluster,
        Kind::Write,
        Command::Set { key: KEY, value: b"v", deadline, requirement, returns_old: false },
    );
    end
}

fn is_held(cluster: &mut Cluster) -> bool {
    let reply = ask(cluster, Kind::Read, Query::Get { key: KEY });
    Run::parse(&reply).unwrap().next() != Some(Outcome::Absent)
}

fn one_host_can_neither_hasten_nor_hold_up_expiry(protocol: &'static str) {
    for (rate_percent, jump_ms) in [(100, LEAP_MS), (1, 0)] {
        let mut cluster = Cluster::new(protocol, 3);
        let (end, [.., liar]) = (set(&mut cluster), cluster.cast::<3>());
        cluster.skew_clock(liar, rate_percent, jump_ms);
        cluster.pass(LIFE - World::TIMEOUT);
        assert!(is_held(&mut cluster) && cluster.now() < end);
        let rest = end - cluster.now();
        cluster.pass(rest + World::TIMEOUT / 10);
        assert!(!is_held(&mut cluster));
    }
}

fn hosts_that_lie_one_after_another_do_not_add_up(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let end = set(&mut cluster);
    for liar in cluster.cast::<3>().into_iter().take(2) {
        cluster.skew_clock(liar, 100, LEAP_MS);
        cluster.pass(2 * World::TIMEOUT);
        cluster.restart(liar);
        cluster.until_healthy();
    }
    assert!(is_held(&mut cluster) && cluster.now() < end);
}

fn clocks_that_err_one_after_another_do_not_add_up(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let (end, [_, first, second]) = (set(&mut cluster), cluster.cast::<3>());
    for (host, jump_ms) in [(first, LEAP_MS), (first, -LEAP_MS), (second, LEAP_MS)] {
        cluster.skew_clock(host, 100, jump_ms);
        cluster.pass(3 * World::TIMEOUT);
    }
    assert!(is_held(&mut cluster) && cluster.now() < end);
}

fn lone_survivor_of_a_recovery_cannot_expire_keys(protocol: &'static str) {
    let mut cluster = durable(protocol);
    set(&mut cluster);
    cluster.pass(World::TIMEOUT);
    cluster.cut_power();
    let terms = without(&mut cluster, &[1, 2], true);
    attempt(&mut cluster, &[0], terms);
    let survivor = on_seat(&cluster, 0);
    cluster.skew_clock(survivor, 100, LEAP_MS);
    cluster.pass(3 * World::TIMEOUT);
    assert!(is_held(&mut cluster));
}
