//! Seats are added and removed, at bad moments too.

use recipe_replica::Limits;
use recipe_session::Failure;
use recipe_session::control::Change;
use recipe_sim::history::{Answer, Call};
use recipe_trust::Refusal;

use crate::cluster::{Cluster, TIMEOUT};

scenarios! {
    cluster_grows_to_five_and_shrinks_to_three_under_load: raft, chain, abd, allconcur;
    removal_that_would_lose_the_quorum_is_refused: raft, chain, abd, allconcur;
    isolated_leader_cannot_remove_its_peers_and_go_on_alone: raft, chain, abd, allconcur;
    snapshot_overrules_a_change_that_was_never_decided: raft, chain, abd, allconcur;
    snapshot_overrules_a_change_that_was_half_made: raft, chain, abd, allconcur;
    voter_that_dies_during_a_transfer_can_be_removed: raft, chain, abd, allconcur;
    joiner_that_dies_during_a_transfer_can_be_removed: raft, chain, abd, allconcur;
    removing_the_leader_with_writes_in_flight_leaves_survivors_equal: raft, chain, abd, allconcur;
}

/// Whoever misses a write needs a transfer, and it takes many chunks.
fn without_a_log(protocol: &'static str, seats: usize) -> Cluster {
    let limits = Limits { log_bytes_max: 0, chunk_bytes: 256, ..Limits::default() };
    Cluster::with_limits(protocol, seats, limits)
}

fn cluster_grows_to_five_and_shrinks_to_three_under_load(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [first, second, third] = cluster.cast();
    cluster.start_load();

    for seat in [3, 4] {
        cluster.add_seat(seat);
        cluster.until_healthy();
        cluster.until_written(10);
    }
    assert_eq!(cluster.seats(third).len(), 5);
    for leaver in [second, first] {
        cluster.amend(cluster.removal(leaver)).unwrap();
        cluster.until_healthy();
        assert_eq!(cluster.ending(leaver), Some("Retired"));
        cluster.until_written(10);
    }

    assert_eq!(cluster.seats(third), [cluster.view(third).witness.as_str(), "n3", "n4"]);
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

fn removal_that_would_lose_the_quorum_is_refused(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, healthy, dead] = cluster.cast();
    let remove_dead = cluster.removal(dead);
    cluster.vanish(dead);
    cluster.pass(2 * TIMEOUT);

    let refusal = Refusal::WouldLoseQuorum(cluster.view(healthy).witness);
    assert_eq!(cluster.amend(cluster.removal(healthy)), Err(Failure::Refused(refusal)));
    assert_eq!(cluster.seats(leader).len(), 3);
    cluster.put(0, 1);

    assert_eq!(cluster.amend(remove_dead), Ok(()));
    cluster.check_convergence_and_safety();
}

fn isolated_leader_cannot_remove_its_peers_and_go_on_alone(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, one, other] = cluster.cast();
    let admin = cluster.client_at(leader);
    cluster.isolate(&[leader, admin]);
    // With its clock stopped it goes on believing that it leads, and that its peers are healthy.
    cluster.skew_clock(leader, 0, 0);

    for peer in [one, other] {
        let (removal, held_bytes) = (cluster.removal(peer), cluster.report(leader).held_bytes);
        assert!(matches!(cluster.change(admin, removal), Err(Failure::Unknown(_))));
        assert!(cluster.report(leader).held_bytes > held_bytes, "it must have proposed it");
    }
    assert_eq!(cluster.call(admin, 0, Call::Put(1)), Answer::Unknown);
    assert_eq!(cluster.seats(leader).len(), 3);

    cluster.put(0, 2);
    cluster.skew_clock(leader, 100, 0);
    cluster.heal();
    cluster.until_healthy();
    assert_eq!(cluster.seats(leader).len(), 3);
    cluster.check_convergence_and_safety();
}

fn snapshot_overrules_a_change_that_was_never_decided(protocol: &'static str) {
    let mut cluster = without_a_log(protocol, 3);
    let [stale, _, _] = cluster.cast();
    let (admin, lost) = (cluster.client_at(stale), Change::AddSeat(cluster.seat(3)));
    cluster.isolate(&[stale, admin]);
    let held_bytes = cluster.report(stale).held_bytes;
    assert!(matches!(cluster.change(admin, lost), Err(Failure::Unknown(_))));
    assert!(cluster.report(stale).held_bytes > held_bytes, "the change must be in its log");

    let joiner = cluster.add_seat(4);
    cluster.partition(&[stale], &[joiner]);
    cluster.until_member(joiner);
    cluster.put(0, 1);
    cluster.heal();
    cluster.until_healthy();

    assert!(cluster.count(stale, "transfers") > 0);
    assert_eq!(cluster.seats(stale), ["n0", "n1", "n2", "n4"]);
    cluster.check_convergence_and_safety();
}

fn snapshot_overrules_a_change_that_was_half_made(protocol: &'static str) {
    let mut cluster = without_a_log(protocol, 5);
    let ([stale, witness, _, _, leaver], client) = (cluster.cast(), cluster.client);
    let removal = cluster.removal(leaver);
    let asked = cluster.begin_change(client, removal).unwrap();
    cluster.until("the leader starts on it", |cluster| cluster.seats(stale).len() == 4);
    cluster.isolate(&[stale]);
    assert_eq!(cluster.seats(witness).len(), 5);

    assert!(cluster.wait(asked).is_ok());
    let joiner = cluster.add_seat(5);
    cluster.partition(&[stale], &[joiner]);
    cluster.until_member(joiner);
    cluster.pass(5 * TIMEOUT);
    cluster.put(0, 1);
    cluster.heal();
    cluster.until_healthy();

    assert!(cluster.count(stale, "transfers") > 0);
    assert_eq!(cluster.seats(stale), cluster.seats(joiner));
    assert_eq!(cluster.seats(stale).len(), 5);
    cluster.check_convergence_and_safety();
}

fn voter_that_dies_during_a_transfer_can_be_removed(protocol: &'static str) {
    let mut cluster = without_a_log(protocol, 3);
    let [leader, _, laggard] = cluster.cast();
    let removal = cluster.removal(laggard);
    cluster.isolate(&[laggard]);
    cluster.pass(5 * TIMEOUT);
    cluster.fill_many_chunks(50, 256);
    cluster.heal();
    cluster.until_mid_transfer(laggard);
    cluster.vanish(laggard);

    assert_eq!(cluster.amend(removal), Ok(()));

    assert_eq!(cluster.seats(leader).len(), 2);
    // The next change of voters has to wait until this one is complete.
    cluster.add_seat(3);
    cluster.check_convergence_and_safety();
}

fn joiner_that_dies_during_a_transfer_can_be_removed(protocol: &'static str) {
    let mut cluster = without_a_log(protocol, 3);
    let [leader, _, _] = cluster.cast();
    cluster.fill_many_chunks(50, 256);
    let joiner = cluster.add_seat(3);
    cluster.until_mid_transfer(joiner);
    let removal = cluster.removal(joiner);
    cluster.vanish(joiner);

    assert_eq!(cluster.amend(removal), Ok(()));

    assert_eq!(cluster.seats(leader).len(), 3);
    cluster.put(0, 1000);
    cluster.check_convergence_and_safety();
}

fn removing_the_leader_with_writes_in_flight_leaves_survivors_equal(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([leader, _, _], client) = (cluster.cast(), cluster.client);
    cluster.start_load();

    let removal = cluster.removal(leader);
    let asked = cluster.begin_change(client, removal).unwrap();
    cluster.until("it is removed with writes in flight", |cluster| {
        cluster.seats(leader).len() == 2 && cluster.load().writes_in_flight(cluster) > 0
    });
    cluster.until("the leader retires", |cluster| cluster.ending(leader) == Some("Retired"));
    cluster.until_written(10);

    assert!(cluster.wait(asked).is_ok());
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}
