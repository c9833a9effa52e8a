//! Clusters whose keys are divided among several replica groups.

use std::fs;

use recipe_client::blocking::Client;
use recipe_client::{Batch, Config, ErrorKind};
use recipe_config::ClientFile;
use recipe_local::{Cluster, Port, Settings, tag_in};
use recipe_session::control::Change;
use recipe_wire::kv::{Command, Condition, Item};
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::harness::{PATIENCE, connect, settings, start};
use crate::run::{Run, admin, await_seat, recipe, signal, value};

/// Each shard has one replica: the even ones on `n1`, and the odd ones on `n2`.
fn on_two_seats(shards: usize) -> Cluster {
    start(Settings { shards, replicas: 1, seats: Some(2), ..settings() })
}

fn parse(line: &[u8]) -> Value {
    serde_json::from_slice(line).unwrap()
}

fn scanned_keys(client: &Client, prefix: &str) -> Vec<String> {
    let mut scan = client.scan(prefix);
    let entries = std::iter::from_fn(|| scan.next_page().unwrap()).flatten();
    entries.map(|(key, _)| String::from_utf8(key).unwrap()).collect()
}

#[test]
fn scan_merges_shards_of_uneven_size_in_key_order() {
    let cluster = on_two_seats(3);
    let client = connect(&cluster);
    let crowded = tag_in(&client, 1);
    let key = |n| format!("k{n:04}{}", if n % 3 == 0 { &crowded } else { "" });
    let keys: Vec<_> = (0..4500).map(key).collect();
    for shard in 0..3 {
        let own = keys.iter().filter(|key| client.shard_of(key.as_bytes()) == shard);
        client.atomic(own.fold(Batch::new(), |batch, key| batch.put(key, "v"))).unwrap();
    }
    let (mut stray, key) = (Vec::new(), keys[0].as_bytes());
    Command::Put { key, value: b"stray", condition: Condition::Always }.encode(&mut stray);
    client.send_commands(0, stray).unwrap();
    assert_eq!(scanned_keys(&client, ""), keys);
    assert_eq!(scanned_keys(&client, "k449"), keys[4490..]);
    assert!(keys[..20].iter().all(|key| value(&client, key) == "v"));
}

#[test]
fn atomic_batch_across_shards_is_refused_and_a_tag_keeps_it_together() {
    let cluster = on_two_seats(2);
    let client = connect(&cluster);
    for batch in [Batch::new().put("foo", ""), Batch::new().require_absent("foo")] {
        let error = client.atomic(batch.put("bar", "")).unwrap_err();
        assert!(error.kind() == ErrorKind::Refused && error.to_string().contains("{tag}"));
    }
    client.atomic(Batch::new().put("{a}foo", "").put("{a}bar", "")).unwrap();
    assert_eq!(scanned_keys(&client, ""), ["{a}bar", "{a}foo"]);
}

#[test]
fn shard_that_is_down_is_named_and_leaves_the_others_serving() {
    let cluster = on_two_seats(2);
    cluster.replicas()[0].stop();
    admin(&cluster, "put foo v --timeout 30").ok();
    admin(&cluster, "put bar v --timeout 1").fails(3, "shard 0: the cluster is unavailable");
    let status = parse(&admin(&cluster, "status --json --timeout 1").exits(3).stdout);
    assert!(status["shards"][0]["error"].is_string() && status["serving"] == false);
    assert_eq!(status["shards"][1]["slots"], json!([8192, 16383]));
    let member = ["seat", "shard", "role"].map(|key| &status["members"][0][key]);
    assert_eq!(json!(member), json!(["n2", 1, "leader"]));
}

#[test]
fn replica_of_one_shard_does_not_pass_for_another() {
    let cluster = on_two_seats(2);
    let file = ClientFile::read(cluster.client_path()).unwrap();
    let [first, second] = [0, 1].map(|shard| file.shards()[shard].seats[0].as_str());
    let text = fs::read_to_string(cluster.client_path()).unwrap().replace(first, second);
    fs::write(cluster.dir().join("misled.toml"), text).unwrap();
    admin(&cluster, "get bar --config misled.toml --timeout 30").fails(1, "does not belong");
}

#[test]
fn credentials_policy_and_receipts_cover_every_shard() {
    let cluster = on_two_seats(2);
    let run = |line: &str| admin(&cluster, &format!("{line} --timeout 30"));
    run("policy rotate --dir .").ok();
    let policy = parse(run("policy show --json").ok().as_bytes());
    assert_eq!(json!([0, 1].map(|n| &policy["shards"][n]["authority"])), json!([1, 1]));

    admin(&cluster, "credential issue app --role write --dir . --out app.toml").ok();
    let app = ClientFile::read(cluster.dir().join("app.toml")).unwrap();
    assert!(app.shards().iter().all(|shard| shard.authority == 1));
    run("put foo v --receipt proof --config app.toml").ok();
    let (owner, id) = (json!(app.anchor().owner), app.anchor().cluster.0);
    let line = format!("receipt verify proof --json --cluster {id} --owner");
    let found = parse(admin(&cluster, &line).arg(owner.as_str().unwrap()).ok().as_bytes());
    assert_eq!(json!([found["cluster"], found["shard"]]), json!([id, 1]));

    let app = Client::connect(Config::load(cluster.dir().join("app.toml")).unwrap()).unwrap();
    run("credential revoke app").ok();
    for key in ["foo", "bar"] {
        assert_eq!(app.with_timeout(PATIENCE).put(key, "").unwrap_err().kind(), ErrorKind::Refused);
    }
}

#[test]
fn seat_joins_some_shards_and_runs_until_it_has_left_them_all() {
    let cluster = start(Settings { shards: 3, replicas: 1, ..settings() });
    let (client, port) = (connect(&cluster), Port::claim_run(3).unwrap());
    let add = format!("member add n2 {} --timeout 30", port.address());
    admin(&cluster, &format!("{add} --shard 3")).fails(2, "the last is 2");
    admin(&cluster, &format!("{add} --shard 1 --shard 2")).ok();
    admin(&cluster, &add).fails(2, "or shard");
    let mut node = admin(&cluster, "node --config seats/n2.toml").start();
    for shard in [1, 2] {
        await_seat(&client.with_shard(shard), 1, |member| member.healthy);
    }

    client.with_shard(1).change(Change::RemoveSeat("n2".parse().unwrap())).unwrap();
    node.says("retired from this shard alone");
    client.put(tag_in(&client, 2), "needs both seats").unwrap();
    admin(&cluster, "member remove n2 --timeout 30").ok();
    assert_eq!(node.exit_code(), Some(1));
    admin(&cluster, "member remove n2").fails(1, "no seat n2");
}

#[test]
fn init_cas_provision_and_node_make_a_sharded_cluster() {
    let (dir, [cas, seat]) = (tempdir().unwrap(), [(); 2].map(|()| Port::claim_run(2).unwrap()));
    let run = |line: &str| recipe(dir.path(), line);
    let (cas, seat) = (cas.address(), seat.address());
    run(&format!("init --tee simulated --shards 2 --cas {cas} --seat n1={seat}")).ok();
    let mut node = run("node --config .recipe/seats/n1.toml").start();
    let mut cas = run("cas --config .recipe/cas.toml").start();
    run("provision").ok();
    assert_eq!(cas.exit_code(), Some(0));
    for key in ["foo", "bar"] {
        run(&format!("put {key} v --timeout 30")).ok();
    }
    let status = run("status").ok();
    assert!(status.contains("shard 1, slots 8192-16383"), "{status}");
    assert_eq!(status.matches("leader  yes      0    simulated:").count(), 2, "{status}");
    signal(node.pid(), Signal::TERM);
    assert_eq!(node.exit_code(), Some(0));
}

#[test]
fn up_restarts_a_seat_in_all_its_shards_and_keeps_its_folder_to_one_shard_count() {
    let dir = tempdir().unwrap();
    let mut up = recipe(dir.path(), "up --redis-port 0 --shards 2 --seats 4 --json").start();
    let announcement = parse(up.first_line().as_bytes());
    let replica = &announcement["replicas"][1];
    assert_eq!(replica["shards"], json!([0, 1]));
    let file = |name| format!("{}/{name}", replica["dir"].as_str().unwrap());
    assert!(["host-memory", "host-memory.1", "data"].iter().all(|f| fs::exists(file(f)).unwrap()));
    signal(fs::read_to_string(file(&"pid")).unwrap().trim().parse().unwrap(), Signal::KILL);
    up.says("replica n2 has rejoined");
    signal(up.pid(), Signal::INT);
    assert_eq!(up.exit_code(), Some(0));
    recipe(dir.path(), "up --redis-port 0 --shards 3").fails(2, "recipe backup");
    recipe(dir.path(), "up --redis-port 0 --seats 4").fails(2, "idle");
}
