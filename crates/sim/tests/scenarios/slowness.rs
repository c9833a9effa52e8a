//! Hosts that look alive but hold things up, and clients that ask for too much.

use std::time::Duration;

use recipe_replica::Limits;
use recipe_sim::HostId;
use recipe_sim::history::{Answer, Call};

use crate::cluster::{Cluster, STEP, TIMEOUT};

scenarios! {
    clients_that_cannot_reach_the_leader_are_served_through_others: raft, chain, abd, allconcur;
    // Only Raft moves a role to where the clients are.
    leader_that_clients_cannot_reach_is_replaced: raft;
    leader_that_passes_only_heartbeats_is_deposed: raft, chain, abd, allconcur;
    seat_that_delays_every_frame_shows_in_the_status_and_can_be_replaced: raft, chain, abd, allconcur;
    flood_of_writes_meets_back_pressure_and_memory_stays_flat: raft, chain, abd, allconcur;
    // In Raft and ABD no round waits for every member.
    member_that_gives_up_on_every_lineup_is_left_out: chain, allconcur;
}

fn clients_that_cannot_reach_the_leader_are_served_through_others(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([leader, _, _], client) = (cluster.cast(), cluster.client);
    cluster.partition(&[leader], &[client]);

    cluster.start_load();
    assert!(cluster.is_healthy(), "heartbeats must still pass");
    cluster.until_written(200);

    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

fn leader_that_clients_cannot_reach_is_replaced(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let ([leader, _, _], client) = (cluster.cast(), cluster.client);
    cluster.partition(&[leader], &[client]);

    cluster.start_load();
    assert!(cluster.is_healthy(), "heartbeats must still pass");
    cluster.until("another replica leads", |cluster| {
        cluster.is_healthy() && cluster.leader_among(&cluster.replicas()) != leader
    });

    cluster.until_written(10);
    cluster.assert_load_was_served();
    cluster.check_convergence_and_safety();
}

fn leader_that_passes_only_heartbeats_is_deposed(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [leader, _, _] = cluster.cast();
    cluster.limit_frames(leader, 1000);
    cluster.pass(5 * TIMEOUT);
    assert!(cluster.is_healthy(), "heartbeats must still pass");
    assert_eq!(cluster.leader_among(&cluster.replicas()), leader);

    cluster.shape_requests(20 * TIMEOUT, 2000);
    cluster.put(0, 1);

    assert_ne!(cluster.leader_among(&cluster.replicas()), leader);
    cluster.assert_holds(0, 1);
    cluster.check_convergence_and_safety();
}

fn member_that_gives_up_on_every_lineup_is_left_out(protocol: &'static str) {
    const LEAP_MS: i64 = 3 * TIMEOUT.as_millis() as i64 + 50;
    for hostile in 0..4 {
        let mut cluster = Cluster::new(protocol, 5);
        let (replicas, client) = (cluster.cast::<5>(), cluster.client);
        let (hostile, lineups) = (replicas[hostile], cluster.tap.seen().lineups);
        cluster.kill(replicas[4]);
        cluster.until("a handover begins", |cluster| cluster.tap.seen().lineups > lineups);

        // Its host makes each handover look overdue, and keeps every link healthy.
        let write = cluster.begin(client, 0, Call::Put(1)).unwrap();
        let mut epoch = 0;
        while cluster.answer(write).is_none() {
            if std::mem::replace(&mut epoch, cluster.view(hostile).epoch) != epoch {
                cluster.skew_clock(hostile, 100, LEAP_MS);
                cluster.pass(STEP);
                cluster.skew_clock(hostile, 100, -LEAP_MS);
            }
            cluster.run_for(STEP / 4);
        }

        assert_eq!(cluster.answer(write), Some(Answer::Done));
        cluster.start_replica(4);
        cluster.check_convergence_and_safety();
    }
}

fn time_of_a_write(cluster: &mut Cluster, value: i64) -> Duration {
    let start = cluster.now();
    cluster.put(0, value);
    cluster.now() - start
}

fn seats_slower_than(cluster: &Cluster, witness: HostId, limit: Duration) -> Vec<String> {
    let members = cluster.view(witness).members.into_iter();
    let slow = members.filter(|member| member.round_trip_us >= Some(limit.as_micros() as u64));
    slow.map(|member| member.seat.to_string()).collect()
}

fn seat_that_delays_every_frame_shows_in_the_status_and_can_be_replaced(protocol: &'static str) {
    let mut cluster = Cluster::new(protocol, 3);
    let [slow, one, other] = cluster.cast();
    let delay = TIMEOUT * 9 / 10;
    // A delay that grows in steps leaves no gap between heartbeats that would give it away.
    for step in 1..=3 {
        cluster.delay(slow, delay * step / 3);
        cluster.pass(2 * TIMEOUT);
    }
    assert_eq!(cluster.leader_among(&cluster.replicas()), slow);

    cluster.shape_requests(30 * TIMEOUT, 0);
    assert!(time_of_a_write(&mut cluster, 1) >= delay);
    for witness in [one, other] {
        assert_eq!(
            seats_slower_than(&cluster, witness, delay),
            [cluster.view(slow).witness.as_str()]
        );
    }

    let successor = cluster.add_seat(3);
    cluster.until_member(successor);
    cluster.amend(cluster.removal(slow)).unwrap();
    cluster.until("the slow replica retires", |cluster| cluster.node(slow).is_none());
    cluster.until_healthy();
    cluster.put(0, 2);
    assert!(time_of_a_write(&mut cluster, 3) < TIMEOUT / 10);
    cluster.check_convergence_and_safety();
}

fn flood_of_writes_meets_back_pressure_and_memory_stays_flat(protocol: &'static str) {
    const LIMIT_BYTES: usize = 16 << 10;
    const VALUE_BYTES: usize = 1000;
    let limits =
        Limits { log_bytes_max: LIMIT_BYTES, pending_bytes_max: LIMIT_BYTES, ..Limits::default() };
    let mut cluster = Cluster::with_limits(protocol, 3, limits);
    let replicas @ [_, one, other] = cluster.cast();
    let clients = [(); 8].map(|()| cluster.start_client());
    cluster.delay(one, TIMEOUT / 10);
    cluster.delay(other, TIMEOUT / 10);
    cluster.shape_requests(100 * TIMEOUT, VALUE_BYTES);

    let (mut writes, mut peak_bytes, end) = (Vec::new(), 0, cluster.now() + 10 * TIMEOUT);
    cluster.until("the flood ends", |cluster| {
        for client in clients {
            while let key = writes.len() as u64
                && let Some(write) = cluster.begin(client, key, Call::Put(key as i64 + 1))
            {
                writes.push(write);
            }
        }
        let held = replicas.map(|host| cluster.report(host).held_bytes as usize);
        peak_bytes = held.into_iter().fold(peak_bytes, usize::max);
        cluster.now() >= end
    });

    assert!(cluster.total("requests_declined") > 0);
    assert!(writes.len() * VALUE_BYTES > 50 * LIMIT_BYTES, "only {} writes", writes.len());
    assert!(peak_bytes < 6 * LIMIT_BYTES, "a replica held {peak_bytes} bytes");
    cluster.heal();
    cluster.until("every write is acknowledged", |cluster| {
        writes.iter().all(|&write| cluster.answer(write) == Some(Answer::Done))
    });
    cluster.check_convergence_and_safety();
}
