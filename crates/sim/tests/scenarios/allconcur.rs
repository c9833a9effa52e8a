//! Rounds start, end early, and outlive wrong suspicions.

use recipe_sim::history::Call;

use crate::cluster::{Cluster, TIMEOUT};

#[test]
fn idle_cluster_runs_no_rounds() {
    const BEATS_PER_TIMEOUT: usize = 4;
    let mut cluster = Cluster::new("allconcur", 5);
    cluster.put(0, 1);
    cluster.pass(TIMEOUT);
    let before = cluster.tap.seen().messages;

    cluster.pass(10 * TIMEOUT);

    // A single round would add a message on each of the twenty ways.
    assert!(cluster.tap.seen().messages - before < 20 * (10 * BEATS_PER_TIMEOUT + 1));
    cluster.check_convergence_and_safety();
}

#[test]
fn false_suspicion_between_two_members_needs_no_new_lineup() {
    for seats in [3, 5, 11] {
        let mut cluster = Cluster::new("allconcur", seats);
        let (others, lineups) = (cluster.others(cluster.arbiter()), cluster.tap.seen().lineups);
        cluster.start_load();

        cluster.reset(others[0], others[1]);
        cluster.partition(&others[..1], &others[1..2]);
        cluster.until_written(20);
        cluster.pass(TIMEOUT / 2);
        cluster.heal();
        cluster.until_healthy();
        cluster.until_written(20);

        assert_eq!(cluster.tap.seen().lineups, lineups, "{seats} seats");
        cluster.assert_load_was_served();
        cluster.check_convergence_and_safety();
    }
}

#[test]
fn round_without_a_dead_member_ends_before_any_timeout() {
    let mut cluster = Cluster::new("allconcur", 5);
    // With the arbiter dead no new lineup comes at once, so only tracking can end the round.
    let dead = cluster.arbiter();
    let (survivors, lineups) = (cluster.others(dead), cluster.tap.seen().lineups);
    let writer = cluster.client_at(survivors[0]);
    cluster.kill(dead);
    cluster.pass(TIMEOUT / 30);
    assert_eq!(cluster.with_role("peer"), survivors);

    let write = cluster.begin(writer, 0, Call::Put(1)).unwrap();
    cluster.pass(TIMEOUT / 30);

    assert_eq!(cluster.tap.seen().lineups, lineups);
    assert_eq!(cluster.with_role("waiting"), survivors);
    assert!(cluster.wait(write).is_ok());
    cluster.check_safety().unwrap();
}

#[test]
fn acknowledged_write_survives_a_member_that_alone_saw_it_confirmed() {
    let mut cluster = Cluster::new("allconcur", 3);
    let ([origin, one, other], client, lag) = (cluster.cast(), cluster.client, TIMEOUT / 10);
    for (from, to) in [(origin, one), (origin, other), (one, other), (other, one)] {
        cluster.lag(from, to, lag);
    }

    let write = cluster.begin(client, 0, Call::Put(1)).unwrap();
    // Its broadcast has arrived by now, and its confirmation has not.
    cluster.pass(lag * 3 / 2);
    cluster.cut(origin, one);
    cluster.cut(origin, other);
    assert!(cluster.wait(write).is_ok());
    assert_eq!([one, other].map(|host| cluster.report(host).keys), [0; 2]);

    cluster.partition(&[one], &[other]);
    cluster.reset(one, other);
    cluster.kill(origin);
    cluster.pass(TIMEOUT);
    cluster.heal();
    cluster.assert_holds(0, 1);
    cluster.check_safety().unwrap();
}

#[test]
fn member_that_hears_only_one_other_does_not_pile_up_rounds() {
    let mut cluster = Cluster::new("allconcur", 5);
    let ([relay, a, b, c, hermit], lineups) = (cluster.cast(), cluster.tap.seen().lineups);
    cluster.partition(&[hermit], &[a, b, c]);
    [a, b, c].into_iter().for_each(|host| cluster.reset(hermit, host));

    cluster.start_load();
    cluster.until_written(200);

    assert_eq!(cluster.tap.seen().lineups, lineups);
    let unapplied = cluster.report(relay).position - cluster.report(hermit).position;
    assert!(unapplied < 10, "it holds {unapplied} batches that it cannot apply");
    cluster.check_convergence_and_safety();
}

#[test]
fn eleven_seats_on_a_sparse_overlay_outlive_five_failures() {
    let mut cluster = Cluster::new("allconcur", 11);
    cluster.put(0, 1);

    for (lost, value) in cluster.replicas().into_iter().step_by(2).zip(2..7) {
        cluster.vanish(lost);
        cluster.assert_holds(0, value - 1);
        cluster.put(0, value);
    }

    assert_eq!(cluster.with_role("peer").len(), 6);
    cluster.check_safety().unwrap();
}
