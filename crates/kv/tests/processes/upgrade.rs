//! Changing the policy of a running cluster.

use std::process::Command;
use std::sync::mpsc::{TryRecvError, channel};
use std::thread;

use recipe_attest::Policy;
use recipe_client::blocking::Client;
use recipe_config::ClientFile;
use recipe_local::{Cluster, Port, Settings};
use recipe_session::control::Change;
use recipe_trust::Amendment;
use serde_json::Value;

use crate::genesis::changed_binary;
use crate::harness::{connect, eventually, settings, start};
use crate::receipts::verify;
use crate::run::{Run, Running, admin, await_seat, value};

fn policy(cluster: &Cluster, line: &str) -> Command {
    admin(cluster, &format!("policy {line} --dir . --timeout 30"))
}

fn shown(cluster: &Cluster) -> Value {
    serde_json::from_str(&policy(cluster, "show --json").ok()).unwrap()
}

fn authority_in(cluster: &Cluster, file: &str) -> u64 {
    ClientFile::read(cluster.dir().join(file)).unwrap().shards()[0].authority
}

/// The flags that name the build of a binary.
fn build_of(binary: impl Fn(&str) -> Command) -> String {
    let report: Value = serde_json::from_str(&binary("attest report --json").ok()).unwrap();
    format!("--tee simulated --measurement {}", report["measurement"].as_str().unwrap())
}

/// Does `work` in the midst of increments, each of which must succeed and count once.
fn under_load<T>(client: &Client, work: impl FnOnce() -> T) -> T {
    let (working, ended) = channel::<()>();
    thread::scope(|scope| {
        let load = scope.spawn(move || {
            let mut sum = 0;
            while sum == 0 || ended.try_recv() == Err(TryRecvError::Empty) {
                sum += 1;
                assert_eq!(client.increment("n", 1).unwrap(), sum);
            }
            sum
        });
        let outcome = work();
        drop(working);
        let sum = load.join().unwrap();
        assert_eq!(value(client, "n"), sum.to_string());
        outcome
    })
}

fn replace_seat(cluster: &Cluster, index: usize, binary: impl Fn(&str) -> Command) -> Running {
    let (client, replica) = (connect(cluster), &cluster.replicas()[index]);
    let former = await_seat(&client, index, |member| member.healthy).incarnation;
    replica.terminate();
    let node = binary(&format!("node --config seats/{}.toml", replica.seat())).start();
    await_seat(&client, index, |member| member.healthy && member.incarnation > former);
    node
}

#[test]
fn rolling_upgrade_fails_no_call_and_shuts_out_the_old_build_and_its_authority() {
    let cluster = start(Settings { restarts: false, ..settings() });
    let (old, new) = (|line: &str| admin(&cluster, line), changed_binary(cluster.dir()));
    let (allow, revoke) =
        (format!("allow {}", build_of(&new)), format!("revoke {}", build_of(old)));
    old("put k v --receipt before").ok();
    old("credential issue early --role read --dir .").ok();

    let mut nodes = under_load(&connect(&cluster), || {
        policy(&cluster, &allow).ok();
        policy(&cluster, &revoke).fails(1, "may still run a build that would be revoked");
        let nodes: Vec<_> = (0..3).map(|index| replace_seat(&cluster, index, &new)).collect();
        policy(&cluster, &revoke).ok();
        nodes
    });
    for repeated in [&allow, &revoke] {
        policy(&cluster, repeated).ok();
    }
    assert_eq!([&shown(&cluster)["serial"], &shown(&cluster)["authority"]], [2, 2]);

    old("credential issue late --role read --dir .").ok();
    let files = ["client.toml", "credentials/late.toml", "credentials/early.toml"];
    assert_eq!(files.map(|file| authority_in(&cluster, file)), [2, 2, 0]);
    assert_eq!(old("get k --config credentials/early.toml").ok(), "v");
    old("put k w --receipt after").ok();
    old(&verify(&cluster, "before")).ok();
    old(&verify(&cluster, "before --authority 2")).fails(1, "from authority 0");
    old(&verify(&cluster, "after --authority 2")).ok();

    drop(nodes.remove(0));
    let port = Port::claim().unwrap();
    old(&format!("node --config seats/n1.toml --listen {}", port.address()))
        .fails(1, "seat n1 refused: measurement");
}

#[test]
fn command_that_changes_nothing_finishes_an_interrupted_rotation() {
    let cluster = start(settings());
    let (owner, client) = (cluster.owner(), connect(&cluster));
    let (id, same) = (owner.anchor().cluster, owner.charter().policy.clone());
    let amendment = Amendment { cluster: id, serial: 1, policy: same, replaces_authority: true };
    client.change(Change::Amend(owner.keys().sign(&amendment))).unwrap();
    eventually("it shows", || (shown(&cluster)["rotating"] == true).then_some(()));
    policy(&cluster, &format!("revoke --tee sgx --measurement {}", "00".repeat(32))).ok();
    assert_eq!(authority_in(&cluster, "client.toml"), 1);
    assert_eq!(shown(&cluster)["serial"], 1);
}

#[test]
fn rotation_that_a_seat_misses_is_finished_once_the_seat_is_replaced() {
    let cluster = start(settings());
    let client = connect(&cluster);
    // The build of a founder that is down may be unknown, and the amendment is then refused.
    let founder = await_seat(&client, 2, |member| member.healthy).incarnation;
    cluster.replicas()[2].kill();
    let former =
        await_seat(&client, 2, |seat| seat.healthy && seat.incarnation > founder).incarnation;
    cluster.replicas()[2].stop();
    await_seat(&client, 2, |member| member.report.is_none());
    client.put("k", "v").unwrap();
    admin(&cluster, "policy rotate --dir . --timeout 3").fails(3, "recipe policy rotate");
    assert_eq!(authority_in(&cluster, "client.toml"), 0);
    cluster.replicas()[2].start();
    await_seat(&client, 2, |member| member.healthy && member.incarnation > former);
    policy(&cluster, "rotate").ok();
    assert_eq!(authority_in(&cluster, "client.toml"), 2);
}

#[test]
fn floor_and_firmware_minimum_only_rise() {
    let cluster = start(Settings { replicas: 1, ..settings() });
    let allow = |flags: &str| {
        policy(&cluster, &format!("allow --tee snp --measurement {} {flags}", "ab".repeat(48)))
    };
    let minimum = |snp| format!("--amd-tcb-min Genoa,bootloader=9,tee=0,snp={snp},microcode=72");
    allow("").fails(2, "would accept any SEV-SNP firmware");
    allow(&format!("{} --collateral-floor 1000", minimum(23))).ok();
    allow(&minimum(22)).fails(2, "cannot go below Genoa");
    allow("--collateral-floor 999").fails(2, "cannot go below 1000");
    allow("--collateral-floor 99999999999").exits(2);
    allow(&minimum(24)).ok();
    let found: Policy = serde_json::from_value(shown(&cluster)["policy"].take()).unwrap();
    assert_eq!(
        (found.collateral_floor, found.amd.tcb_min[0].snp, found.allow.len()),
        (1000, 24, 2)
    );
}
