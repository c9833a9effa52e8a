//! Amending the policy, replacing the authority, and receipts.

use std::time::Duration;

use recipe_attest::{Policy, Simulated};
use recipe_session::control::Change;
use recipe_session::{Failure, Kind};
use recipe_shield::{Entropy, Keys};
use recipe_sim::history::{Answer, Call};
use recipe_sim::{Blueprint, HostId, Subject, World};
use recipe_trust::{Amendment, Grant, Receipt, Refusal};
use recipe_wire::decode;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Run};

const LONG: Duration = Duration::from_secs(20);

fn new_build() -> Simulated {
    Simulated::claiming([9; 32])
}

fn amendment(world: &World, edit: impl FnOnce(&mut Policy)) -> Change {
    let ((owner, anchor), status) = (world.owner(), world.status().unwrap());
    let mut policy = status.policy;
    edit(&mut policy);
    Change::Amend(owner.sign(&Amendment {
        cluster: anchor.cluster,
        serial: status.policy_serial + 1,
        policy,
        replaces_authority: false,
    }))
}

fn allow_new(world: &World) -> Change {
    amendment(world, |policy| policy.allow.push(new_build().build()))
}

fn revoke_old(world: &World) -> Change {
    amendment(world, |policy| policy.allow = vec![new_build().build()])
}

fn grant_next(world: &World) -> Change {
    let ((owner, anchor), status) = (world.owner(), world.status().unwrap());
    let old = anchor.verify_grant(&status.grant).unwrap();
    let (serial, authority) = status.next_authority.unwrap();
    Change::Grant(owner.sign(&Grant { authority, serial, ..old }))
}

fn authority_of(world: &World, replica: HostId) -> u64 {
    world
        .owner()
        .1
        .verify_grant(&world.node(replica).unwrap().status().unwrap().grant)
        .unwrap()
        .serial
}

fn start_new_build(world: &mut World, seat: usize) -> HostId {
    let config = world.node_config(seat);
    world.start_replica_with(seat, config, Box::new(new_build()))
}

/// A cluster whose replicas all run the new build, and whose policy allows only that.
fn upgraded(protocol: &'static str) -> (World, HostId) {
    let mut world = World::founded(Blueprint::new(Subject::named(protocol), 3)).unwrap();
    let admin = world.start_client();
    assert_eq!(world.call(admin, 0, Call::Put(1)), Answer::Done);
    world.change(admin, allow_new(&world)).unwrap();
    for old in world.replicas() {
        let early = world.change(admin, revoke_old(&world));
        assert!(matches!(early, Err(Failure::Refused(Refusal::BuildInUse(_)))), "{early:?}");
        let seat = world.seat_of(old).unwrap();
        world.terminate(old);
        assert!(world.run_until(LONG, |world| world.node(old).is_none()));
        start_new_build(&mut world, seat);
        assert!(world.run_until(LONG, |world| world.is_healthy()));
    }
    world.change(admin, revoke_old(&world)).unwrap();
    (world, admin)
}

#[test]
fn revoked_build_cannot_rejoin_and_its_authority_is_replaced() {
    for &protocol in recipe_protocols::NAMES {
        let (mut world, admin) = upgraded(protocol);
        world.change(admin, grant_next(&world)).unwrap();
        assert!(world.run_until(LONG, |world| {
            world.replicas().iter().all(|&host| authority_of(world, host) == 2)
        }));

        let replaced = world.replicas()[0];
        let seat = world.seat_of(replaced).unwrap();
        world.kill(replaced);
        let revoked = world.start_replica(seat);
        assert!(world.run_until(LONG, |world| world.node(revoked).is_none()));
        assert!(world.ending(revoked).unwrap().contains("Measurement"));

        let joiner = start_new_build(&mut world, seat);
        world.check_convergence().unwrap();
        assert_eq!(authority_of(&world, joiner), 2);
        let newcomer = world.start_client();
        assert_eq!(world.call(newcomer, 0, Call::Get), Answer::Value(Some(1)));
    }
}

#[test]
fn replica_that_missed_the_grant_is_shunned_until_it_takes_it_up() {
    let (mut world, admin) = upgraded("raft");
    world.run_for(World::TIMEOUT);
    let (absent, everyone) = (world.with_role("follower")[0], world.processes());
    let others: Vec<_> = world.replicas().into_iter().filter(|&host| host != absent).collect();
    world.partition(&[absent], &everyone);
    world.change(admin, grant_next(&world)).unwrap();
    world.run_for(6 * World::TIMEOUT);

    // A client that has met the new authority takes nothing from the old, even a stale read.
    let client = world.start_client();
    assert_eq!(world.call(client, 0, Call::Get), Answer::Value(Some(1)));
    world.partition(&[client], &others);
    world.reset(client, absent);
    let read = world.submit(client, Kind::SequentialRead, Vec::new()).unwrap();
    assert!(world.wait(read).is_err());
    assert_eq!(authority_of(&world, absent), 0);

    world.heal();
    world.check_convergence().unwrap();
    assert_eq!(authority_of(&world, absent), 2);
}

#[test]
fn only_the_owner_amends_the_policy_and_never_backwards() {
    let mut world = World::founded(Blueprint::new(Subject::named("raft"), 3)).unwrap();
    let (admin, first) = (world.start_client(), allow_new(&world));
    let policy = Policy::allowing([new_build().build()]);
    let forged = Keys::new(&Entropy::from_seed(1).secret()).sign(&Amendment {
        cluster: world.owner().1.cluster,
        serial: 1,
        policy,
        replaces_authority: false,
    });
    assert_eq!(
        world.change(admin, Change::Amend(forged)),
        Err(Failure::Refused(Refusal::NotOwner))
    );
    world.change(admin, first.clone()).unwrap();
    assert_eq!(world.change(admin, first), Err(Failure::Refused(Refusal::Superseded)));
}

#[test]
fn receipt_proves_one_write_to_anyone_with_the_owners_key() {
    for &protocol in recipe_protocols::NAMES {
        let mut world = World::founded(Blueprint::new(Subject::named(protocol), 3)).unwrap();
        let (client, (_, anchor), mut body) = (world.start_client(), world.owner(), Vec::new());
        Command::Put { key: b"key", value: b"value", condition: Condition::Always }
            .encode(&mut body);
        let write = world.submit(client, Kind::WitnessedWrite, body.clone()).unwrap();
        let receipt: Receipt = decode(&world.wait(write).unwrap()).unwrap();

        let proven = receipt.verify(anchor.owner, &body).unwrap();
        assert_eq!(proven.cluster, anchor.cluster);
        assert!(matches!(Run::parse(&proven.reply).unwrap().next(), Some(Outcome::Written { .. })));
        assert!(receipt.verify(anchor.owner, b"another write").is_err());
        assert!(
            receipt.verify(Keys::new(&Entropy::from_seed(1).secret()).verify_key(), &body).is_err()
        );
    }
}

#[test]
fn authority_is_not_replaced_while_a_member_lacks_the_new_key() {
    let (mut world, admin) = upgraded("raft");
    let (absent, everyone) = (world.with_role("follower")[0], world.processes());
    world.partition(&[absent], &everyone);
    let ((owner, anchor), status) = (world.owner(), world.status().unwrap());
    let (serial, policy) = (status.policy_serial + 1, status.policy);
    let rotation = Amendment { cluster: anchor.cluster, serial, policy, replaces_authority: true };
    world.change(admin, Change::Amend(owner.sign(&rotation))).unwrap();
    let grant = grant_next(&world);
    assert!(world.change(admin, grant.clone()).is_err());
    assert!(world.replicas().iter().all(|&host| authority_of(&world, host) == 0));

    world.heal();
    world.change(admin, grant).unwrap();
    world.check_convergence().unwrap();
    assert_eq!(world.replicas().len(), 3);
}

#[test]
fn key_is_granted_only_under_the_serial_that_it_was_made_with() {
    let (mut world, admin) = upgraded("raft");
    let (owner, anchor) = world.owner();
    let Change::Grant(right) = grant_next(&world) else { unreachable!() };
    let wrong = owner.sign(&Grant { serial: 1, ..anchor.verify_grant(&right).unwrap() });
    assert_eq!(
        world.change(admin, Change::Grant(wrong)),
        Err(Failure::Refused(Refusal::Superseded))
    );
}
