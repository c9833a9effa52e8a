//! Seats that come and go.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::mpsc::{self, TryRecvError};
use std::{fs, thread};

use recipe_local::{Cluster, Port, Settings};

use crate::harness::{connect, eventually, leader, settings, start};
use crate::run::{Run, Running, admin, await_seat, value};

const WRITERS: usize = 4;

/// Adds the seat at `index`, and waits until a replica holds it.
fn add_seat(cluster: &Cluster, index: usize) -> (Running, Port) {
    let port = Port::claim().unwrap();
    let line = format!("member add n{} {} --timeout 30", index + 1, port.address());
    let file = admin(cluster, &line).ok();
    let node = admin(cluster, "node --config").arg(file.trim_end()).start();
    await_seat(&connect(cluster), index, |member| member.healthy);
    (node, port)
}

fn remove_seat(cluster: &Cluster, index: usize, seats_left: usize) {
    admin(cluster, &format!("member remove n{} --timeout 30", index + 1)).ok();
    let client = connect(cluster);
    eventually("the seat is gone and the others are healthy", || {
        let members = client.status().unwrap().members;
        (members.len() == seats_left && members.iter().all(|seat| seat.healthy)).then_some(())
    });
}

/// Goes from three seats to five and back, losing the leader on the way. Returns the added nodes.
fn grow_and_shrink(cluster: &Cluster, between_steps: impl Fn()) -> [(Running, Port); 2] {
    let first_leader = leader(&connect(cluster));
    let mut added = [3, 4].map(|index| {
        between_steps();
        add_seat(cluster, index)
    });
    assert_eq!(admin(cluster, "member list").ok().lines().count(), 1 + 5);
    for (index, seats_left) in [(first_leader, 4), (4, 3)] {
        between_steps();
        remove_seat(cluster, index, seats_left);
    }
    let (removed, _) = &mut added[1];
    assert_eq!(removed.exit_code(), Some(1));
    removed.says("retired");
    between_steps();
    added
}

#[test]
fn cluster_grows_to_five_and_shrinks_to_three_under_load_with_no_error() {
    let cluster = start(Settings { restarts: false, ..settings() });
    let sum = AtomicI64::new(0);
    let await_more = || {
        let goal = sum.load(SeqCst) + 50;
        eventually("writes go on", || (sum.load(SeqCst) >= goal).then_some(()));
    };
    // This thread spawns the added nodes, which would die with a shorter-lived one.
    let _added = thread::scope(|scope| {
        let stoppers = [(); WRITERS].map(|()| {
            let ((stopper, stop), client, sum) = (mpsc::channel::<()>(), connect(&cluster), &sum);
            scope.spawn(move || {
                while stop.try_recv() == Err(TryRecvError::Empty) {
                    client.increment("n", 1).unwrap();
                    sum.fetch_add(1, SeqCst);
                }
            });
            stopper
        });
        let added = grow_and_shrink(&cluster, await_more);
        drop(stoppers);
        added
    });
    assert_eq!(value(&connect(&cluster), "n"), sum.load(SeqCst).to_string());
}

#[test]
fn add_can_be_rerun_and_a_refused_one_leaves_no_file() {
    let cluster = start(Settings { replicas: 1, ..settings() });
    let add = |line: &str| admin(&cluster, &format!("member add {line}"));
    let file = cluster.dir().join("seats/n2.toml");
    add("n2 127.0.0.1:2").ok();
    let written = fs::read(&file).unwrap();
    add("n2 127.0.0.1:2").ok();
    add("n2 127.0.0.1:3").fails(2, "another cluster, seat, address or shard");
    assert_eq!(fs::read(&file).unwrap(), written);
    add("n3 127.0.0.1:2").fails(1, "seat n2 already has");
    assert!(!cluster.dir().join("seats/n3.toml").exists());
}

#[test]
fn removal_that_would_lose_the_quorum_is_refused() {
    let cluster = start(settings());
    cluster.replicas()[2].stop();
    await_seat(&connect(&cluster), 2, |member| !member.healthy);
    admin(&cluster, "member remove n2 --timeout 30").fails(1, "no healthy majority");
    admin(&cluster, "member remove n9 --timeout 30").fails(1, "no seat n9");
}
