//! Seats that come and go.

use std::fs;

use recipe_local::{Port, Settings};

use crate::harness::{connect, eventually, settings, start};
use crate::run::{Run, admin, await_seat, value};

#[test]
fn cluster_grows_to_five_and_shrinks_to_three() {
    let cluster = start(settings());
    let (client, run) = (connect(&cluster), |line: &str| admin(&cluster, line));
    client.put("k", "kept").unwrap();
    let added = [(3, "n4"), (4, "n5")].map(|(index, seat)| {
        let port = Port::claim().unwrap();
        let file = run(&format!("member add {seat} {} --timeout 30", port.address())).ok();
        let node = run("node --config").arg(file.trim_end()).start();
        await_seat(&client, index, |member| member.healthy);
        (seat, node, port)
    });
    assert_eq!(run("member list").ok().lines().count(), 1 + 5);
    for (seat, mut node, _port) in added {
        run(&format!("member remove {seat} --timeout 30")).ok();
        assert_eq!(node.exit_code(), Some(1));
        node.says("retired");
    }
    eventually("three seats are left", || {
        (client.status().unwrap().members.len() == 3).then_some(())
    });
    assert_eq!(value(&client, "k"), "kept");
}

#[test]
fn add_can_be_rerun_and_a_refused_one_leaves_no_file() {
    let cluster = start(Settings { replicas: 1, ..settings() });
    let add = |line: &str| admin(&cluster, &format!("member add {line}"));
    let file = cluster.dir().join("seats/n2.toml");
    add("n2 127.0.0.1:2").ok();
    let written = fs::read(&file).unwrap();
    add("n2 127.0.0.1:2").ok();
    add("n2 127.0.0.1:3").fails(2, "another cluster, seat or address");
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
