//! Hosts that break nothing outright, and do harm by delaying and misrouting.

use std::time::Duration;

use recipe_session::control::Change;
use recipe_sim::history::{Answer, Call};
use recipe_sim::{Blueprint, HostId, Subject, World};
use recipe_trust::Access;

const MS: Duration = Duration::from_millis(1);

/// A world, its leader and its followers.
fn raft(blueprint: impl FnOnce(&mut Blueprint)) -> (World, HostId, Vec<HostId>) {
    let mut plan = Blueprint::new(Subject::named("raft"), 3);
    blueprint(&mut plan);
    let world = World::founded(plan).unwrap();
    let (leader, followers) = (world.with_role("leader")[0], world.with_role("follower"));
    (world, leader, followers)
}

/// Raises the lag slowly, so that no single gap is as long as a timeout.
fn ramp(
    world: &mut World,
    paths: &[(HostId, HostId)],
    to_ms: u32,
    mut step: impl FnMut(&mut World),
) {
    for lag_ms in (0..=to_ms).step_by(20) {
        paths.iter().for_each(|&(from, to)| world.lag(from, to, lag_ms * MS));
        step(world);
        world.run_for(20 * MS);
    }
}

#[test]
fn revoked_administrator_cannot_act_through_a_replica_that_has_not_heard() {
    let (mut world, leader, followers) = raft(|_| {});
    let (owner, rogue) =
        (world.start_client(), world.start_client_with("rogue", Access::Admin, b""));
    world.partition(&[rogue], &[leader, followers[1]]);
    world.partition(&[owner], &[followers[0]]);
    ramp(&mut world, &[(leader, followers[0])], 2000, |_| {});
    world.change(owner, Change::Revoke("rogue".parse().unwrap())).unwrap();

    let seat = world.seat(3);
    assert!(world.change(rogue, Change::AddSeat(seat)).is_err());
    world.heal();
    world.run_for(3000 * MS);
    assert_eq!(world.status().unwrap().members.len(), 3);
}

#[test]
fn link_to_a_seat_is_made_only_through_that_seats_address() {
    let (mut world, leader, followers) = raft(|_| {});
    let [one, other, hostile] =
        [leader, followers[0], followers[1]].map(|host| world.seat_of(host).unwrap());
    world.kill(followers[1]);
    world.detour(hostile, other);
    world.detour(one, 9);
    world.detour(other, 9);
    world.reset(leader, followers[0]);
    world.run_for(2000 * MS);
    assert!(!world.node(leader).unwrap().status().unwrap().members[other].healthy);
}

#[test]
fn leader_that_hears_its_followers_late_is_deposed() {
    let (mut world, leader, followers) = raft(|_| {});
    let (client, mut key) = (world.start_client(), 0);
    let mut write = |world: &mut World| {
        key += 1;
        world.begin(client, key, Call::Increment(1));
    };
    ramp(&mut world, &[(followers[0], leader), (followers[1], leader)], 2000, &mut write);
    for _ in 0..250 {
        write(&mut world);
        world.run_for(20 * MS);
    }
    assert!(world.with_role("leader").iter().any(|&host| host != leader));
    assert!(matches!(world.records().last().unwrap().answer, Answer::Value(_)));
    world.check_safety().unwrap();
}

#[test]
fn seat_that_answers_only_expired_requests_is_left() {
    let (mut world, leader, _) = raft(|_| {});
    let client = world.start_client();
    world.shape_requests(200 * MS, 0);
    let read = |world: &mut World| _ = world.begin(client, 0, Call::Get);
    ramp(&mut world, &[(leader, client)], 1000, read);
    for _ in 0..60 {
        read(&mut world);
        world.run_for(20 * MS);
    }
    assert_eq!(world.records().last().unwrap().answer, Answer::Value(None));
}

#[test]
fn transfer_leaves_a_slow_donor_for_a_fast_one() {
    let (mut world, leader, followers) = raft(|plan| plan.limits.chunk_bytes = 1);
    let client = world.start_client();
    for key in 0..100 {
        world.call(client, key, Call::Increment(1));
    }
    let seat = world.seat_of(followers[0]).unwrap();
    world.kill(followers[0]);
    world.run_for(World::TIMEOUT);
    let joiner = world.start_replica(seat);
    world.lag(leader, joiner, 100 * MS);
    assert!(world.run_until(4000 * MS, |world| world.is_healthy()));
    assert!(world.marks()["transfer_chunks"] >= 100);
}

#[test]
fn seat_cannot_put_off_its_removal_by_applying_again_and_again() {
    let (mut world, _, followers) = raft(|plan| plan.latency = 10 * MS);
    let (admin, seat) = (world.start_client(), world.seat_of(followers[0]).unwrap());
    world.kill(followers[0]);
    let apply = |world: &mut World| {
        // Each is gone before it can be heard, so the next is not taken for a clone.
        let is_admitted = |&host: &HostId| {
            world.seat_of(host) == Some(seat) && world.node(host).unwrap().incarnation().is_some()
        };
        let admitted: Vec<_> = world.replicas().into_iter().filter(is_admitted).collect();
        admitted.into_iter().for_each(|host| world.kill(host));
        world.start_replica(seat);
        world.run_for(5 * MS);
    };
    (0..60).for_each(|_| apply(&mut world));
    let name = world.seat(seat).name;
    let removal = world.begin_change(admin, Change::RemoveSeat(name)).unwrap();
    (0..100).for_each(|_| apply(&mut world));
    assert!(matches!(world.outcome(removal), Some(Ok(_))));
}
