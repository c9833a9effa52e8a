//! Stopping and starting, and folders that are not as they were left.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;

use recipe_client::Config;
use recipe_client::blocking::Client;
use rustix::process::Signal;
use tempfile::{TempDir, tempdir};

use crate::genesis::{Owner, changed_binary};
use crate::harness::{PATIENCE, connect, eventually, settings, start};
use crate::power_cuts::{files_under, replace_folder};
use crate::run::{Run, Running, await_seat, recipe, signal, value};
use crate::up::{Announcement, serve};

/// A folder in which `up` has run, taken two writes and stopped.
struct Stopped {
    dir: TempDir,
    cluster: Announcement,
}

impl Stopped {
    fn new(flags: &str) -> Self {
        let dir = tempdir().unwrap();
        let (up, cluster) = serve(&mut recipe(dir.path(), &format!("up {flags}")));
        let this = Self { dir, cluster };
        this.run("put first 1").ok();
        this.run("put k kept").ok();
        stop(up);
        this
    }

    fn run(&self, line: &str) -> Command {
        recipe(self.dir.path(), line)
    }

    fn data(&self, seat: usize) -> PathBuf {
        self.cluster.replicas[seat].dir.join("data")
    }

    fn journal(&self, seat: usize) -> PathBuf {
        files_under(&self.data(seat)).pop().unwrap()
    }

    #[track_caller]
    fn assert_recovers(&self, command: &mut Command) -> Running {
        let (up, _) = serve(command);
        assert_eq!(self.run("get k").ok(), "kept");
        up
    }
}

fn stop(mut running: Running) {
    signal(running.pid(), Signal::TERM);
    assert_eq!(running.exit_code(), Some(0));
}

fn edit(file: &Path, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, &bytes).unwrap();
    bytes
}

#[test]
fn folder_keeps_its_data_and_settings_also_under_a_newer_binary() {
    let folder = Stopped::new("--protocol chain --shards 2 --replicas 1");
    for flags in ["--protocol raft", "--shards 1", "--durability memory", "--replicas 3"] {
        folder.run(&format!("up {flags} --redis-port 0")).fails(2, "\"recipe backup\"");
    }
    let _up = folder.assert_recovers(&mut changed_binary(folder.dir.path())("up --shards 2"));
    assert!(folder.run("status").ok().contains("chain, confidential, on disk"));
}

#[test]
fn folder_whose_port_was_taken_moves_to_another() {
    let folder = Stopped::new("");
    let _squatter = TcpListener::bind(&folder.cluster.replicas[0].address).unwrap();
    folder.assert_recovers(&mut folder.run("up"));
}

#[test]
fn torn_last_record_is_dropped_and_other_damage_is_reported() {
    let folder = Stopped::new("");
    edit(&folder.journal(0), |bytes| bytes.extend_from_within(104..130));
    let damaged = folder.journal(1);
    edit(&damaged, |bytes| bytes[130] ^= 1);
    let up = folder.assert_recovers(&mut folder.run("up"));
    up.says(&format!(
        "seat n2: {} is damaged at offset 104",
        damaged.file_name().unwrap().display()
    ));
    let log = fs::read_to_string(folder.cluster.replicas[0].dir.join("log")).unwrap();
    assert!(log.contains("ends in a torn record") && !log.contains("damaged"), "{log}");
}

#[test]
fn newer_or_foreign_file_is_refused_by_name_and_left_untouched() {
    let (folder, other) = (Stopped::new("--replicas 1"), Stopped::new("--replicas 1"));
    let (own, stray) = (folder.journal(0), folder.data(0).join("stray.journal"));
    let kept = fs::read(&own).unwrap();
    fs::copy(other.journal(0), &stray).unwrap();
    folder.run("up --redis-port 0").fails(1, "stray.journal belongs to another cluster");
    let newer = edit(&stray, |bytes| {
        bytes[16..24].copy_from_slice([2, !2u32].map(u32::to_le_bytes).as_flattened())
    });
    folder.run("up --redis-port 0").fails(1, "stray.journal has journal format 2");
    assert_eq!([fs::read(&stray).unwrap(), fs::read(&own).unwrap()], [newer, kept]);
    fs::remove_file(stray).unwrap();
    folder.assert_recovers(&mut folder.run("up"));
}

#[test]
fn emptied_majority_needs_the_flag() {
    let folder = Stopped::new("");
    // A follower's disk may lack the last write, so the one that is kept must first have all.
    stop(folder.assert_recovers(&mut folder.run("up")));
    (0..2).for_each(|seat| fs::remove_dir_all(folder.data(seat)).unwrap());
    folder.run("up --redis-port 0").fails(1, "2 of 3 disks are empty, damaged");
    folder.assert_recovers(&mut folder.run("up --accept-loss")).says("may be missing");
}

#[test]
fn rollback_of_every_disk_to_an_earlier_generation_is_noticed() {
    let (folder, copy) = (Stopped::new("--replicas 1"), tempdir().unwrap());
    replace_folder(&folder.data(0), &copy.path().join("data"));
    stop(folder.assert_recovers(&mut folder.run("up")));
    replace_folder(&copy.path().join("data"), &folder.data(0));
    folder.run("up --redis-port 0").fails(1, "no disk holds generation 1");
}

#[test]
fn changes_to_seats_and_credentials_outlast_a_stop() {
    let folder = Stopped::new("");
    let up = folder.assert_recovers(&mut folder.run("up"));
    let changes = [
        "credential issue app --role read",
        "credential revoke app",
        "member remove n3",
        "policy rotate",
    ];
    for line in changes {
        folder.run(line).ok();
    }
    stop(up);
    let _up = folder.assert_recovers(&mut folder.run("up"));
    folder.run("get k --config .recipe/credentials/app.toml").fails(1, "revoked");
    assert!(!folder.run("member list").ok().contains("n3"));
}

#[test]
fn owner_recovers_by_hand_and_can_try_again() {
    let owner = Owner::init("");
    let node = || owner.run("node --config .recipe/seats/n1.toml").start();
    owner.run("recover").fails(2, "never provisioned");
    let (mut cas, first) = (owner.provisioned_cas(), node());
    let client =
        Client::connect(Config::load(owner.path(".recipe/client.toml")).unwrap().timeout(PATIENCE))
            .unwrap();
    client.put("k", "kept").unwrap();
    assert_eq!(cas.exit_code(), Some(0));
    drop(first);

    owner.run("recover --timeout 0.1").fails(3, "no CAS answers");
    owner.run("recover --without n1").fails(2, "no seat to recover from");
    let mut cas = owner.run("cas --config .recipe/cas.toml").start();
    let interrupted = owner.run("recover").start();
    cas.says("provisioned by the owner");
    drop(interrupted);
    cas.says("called off");
    let _second = node();
    owner.run("recover").ok();
    assert_eq!((value(&client, "k"), cas.exit_code()), ("kept".to_owned(), Some(0)));
    assert!(owner.path(".recipe/seats/n1.data").is_dir());
}

#[test]
fn recovery_that_waits_in_vain_does_not_say_that_nothing_happened() {
    let owner = Owner::init("");
    drop(owner.provisioned_cas());
    let cas = owner.run("cas --config .recipe/cas.toml").start();
    cas.says("the CAS waits");
    let mut recover = owner.run("recover --shard 0 --timeout 3").start();
    recover.says("no word from n1, so the new generation may or may not have started; start the CAS anew, and the replicas one at a time");
    assert_eq!(recover.exit_code(), Some(3));
}

#[test]
fn recovery_that_ended_between_two_shards_says_how_to_repeat_it() {
    let owner = Owner::init("--shards 2");
    let node = || owner.run("node --config .recipe/seats/n1.toml").start();
    let cas = || owner.run("cas --config .recipe/cas.toml").start();
    let first = (owner.provisioned_cas(), node());
    // These fall in different shards.
    let keys = ["a", "b"];
    keys.iter().for_each(|key| drop(owner.run(&format!("put {key} kept --timeout 60")).ok()));
    drop(first);

    let second = (cas(), node());
    owner.run("recover --shard 0").ok();
    owner.run("recover").fails(1, "start the CAS and every replica anew");
    drop(second);
    let _third = (cas(), node());
    owner.run("recover").ok();
    keys.iter().for_each(|key| assert_eq!(owner.run(&format!("get {key}")).ok(), "kept"));
}

#[test]
fn replica_with_a_full_disk_stops_and_the_cluster_goes_on() {
    let cluster = start(recipe_local::Settings { restarts: false, ..settings() });
    let (client, replica) = (connect(&cluster), &cluster.replicas()[2]);
    replica.stop();
    let Some(small) = SmallDisk::mount(replica.data()) else {
        assert!(std::env::var_os("CI").is_none(), "CI must be able to mount a tmpfs");
        return eprintln!("skipped: mounting a tmpfs needs root");
    };
    replica.start();
    await_seat(&client, 2, |member| member.healthy && member.incarnation.unwrap().0 > 3);
    (0..8).for_each(|key| _ = client.put(key.to_string(), vec![7; 64 << 10]).unwrap());
    eventually("it ends", || replica.pid().is_none().then_some(()));
    assert!(fs::read_to_string(replica.log()).unwrap().contains("No space left"));
    client.put("k", "v").unwrap();
    drop(small);
    replica.start();
    await_seat(&client, 2, |member| member.healthy);
}

struct SmallDisk(PathBuf);

impl SmallDisk {
    fn mount(at: PathBuf) -> Option<Self> {
        let output = Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=256k", "tmpfs"])
            .arg(&at)
            .output();
        output.ok()?.status.success().then(|| Self(at))
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount").arg("--lazy").arg(&self.0).status().ok();
    }
}

/// `tests/golden/README.md` says what these folders hold.
#[test]
fn folders_of_format_1_open_whole() {
    for protocol in ["raft", "abd"] {
        let (dir, golden) =
            (tempdir().unwrap(), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden"));
        replace_folder(&golden.join(format!("{protocol}-1")), &dir.path().join(".recipe"));
        let _up = serve(&mut recipe(dir.path(), "up"));
        let client = Client::connect(
            Config::load(dir.path().join(".recipe/client.toml")).unwrap().timeout(PATIENCE),
        )
        .unwrap();
        let expected = [("in-snapshot", "one"), ("in-log", "two"), ("overwritten", "new")];
        expected.into_iter().for_each(|(key, held)| assert_eq!(value(&client, key), held));
        assert!(client.get("deleted").unwrap().is_none());
        assert!(protocol == "abd" || value(&client, "counter") == "3");
        recipe(dir.path(), "get in-log --config .recipe/credentials/app.toml").fails(1, "revoked");
    }
}
