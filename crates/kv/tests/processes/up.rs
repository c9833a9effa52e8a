//! `recipe up` itself.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use recipe_local::child;
use rustix::process::Signal;
use serde::Deserialize;
use tempfile::tempdir;

use crate::genesis::Owner;
use crate::harness::{RECIPE, eventually};
use crate::operations::fetch;
use crate::run::{Run, Running, has_ended, recipe, signal};

#[derive(Deserialize)]
pub struct Announcement {
    pub config: PathBuf,
    pub replicas: Vec<Replica>,
}

#[derive(Deserialize)]
pub struct Replica {
    seat: String,
    pub address: String,
    metrics: String,
    pub dir: PathBuf,
}

impl Replica {
    pub fn pid(&self) -> i32 {
        fs::read_to_string(self.dir.join("pid")).unwrap().trim().parse().unwrap()
    }
}

pub fn serve(command: &mut Command) -> (Running, Announcement) {
    let up = command.args(["--json", "--redis-port", "0"]).start();
    let announcement = serde_json::from_str(&up.first_line()).unwrap();
    (up, announcement)
}

fn up(dir: &Path) -> (Running, Announcement) {
    serve(&mut recipe(dir, "up"))
}

#[test]
fn first_line_describes_a_cluster_that_serves() {
    let dir = tempdir().unwrap();
    let (up, cluster) = serve(&mut recipe(dir.path(), "up --replicas 5 --transport tcp"));
    let status = recipe(dir.path(), "status").ok();
    up.says("protects nothing");
    assert!(cluster.config.is_absolute() && cluster.config.ends_with(".recipe/client.toml"));
    assert_eq!(cluster.replicas.len(), 5);
    for replica in &cluster.replicas {
        assert!(status.contains(&format!("{}    {}", replica.seat, replica.address)), "{status}");
        assert!(replica.dir.join("host-memory").is_file() && replica.dir.join("data").is_dir());
        assert!(fs::read_to_string(replica.dir.join("log")).unwrap().contains("transport=tcp"));
        assert_eq!(fetch(&replica.metrics, "/livez").unwrap().0, 200);
        assert_eq!(fs::read(format!("/proc/{}/comm", replica.pid())).unwrap(), b"recipe\n");
    }
}

#[test]
fn no_process_outlives_it_however_it_ends() {
    for (how, code) in [(Signal::INT, Some(0)), (Signal::TERM, Some(0)), (Signal::KILL, None)] {
        let dir = tempdir().unwrap();
        let (mut up, cluster) = up(dir.path());
        let pids: Vec<_> = cluster.replicas.iter().map(Replica::pid).collect();
        signal(pids[0], Signal::STOP);
        signal(up.pid(), how);
        assert_eq!(up.exit_code(), code);
        eventually("all have ended", || pids.iter().copied().all(has_ended).then_some(()));
    }
}

#[test]
fn dead_replica_rejoins_even_after_the_binary_is_replaced() {
    let dir = tempdir().unwrap();
    let shell = |script| Command::new("sh").args(["-c", script, RECIPE]).current_dir(&dir).ok();
    shell(r#"cp "$0" recipe"#);
    let (up, cluster) =
        serve(child::command(&dir.path().join("recipe")).arg("up").current_dir(&dir));
    shell("rm recipe && cp /bin/false recipe");
    recipe(dir.path(), "put k kept").ok();
    let dead = cluster.replicas[0].pid();
    signal(dead, Signal::KILL);
    up.says("replica n1 has rejoined");
    assert_ne!(cluster.replicas[0].pid(), dead);
    assert_eq!(recipe(dir.path(), "get k").ok(), "kept");
}

#[test]
fn lost_majority_is_reported_and_never_replaced_by_an_empty_cluster() {
    for dead in [2, 3] {
        let dir = tempdir().unwrap();
        let (up, cluster) = serve(&mut recipe(dir.path(), "up --election-timeout-ms 100"));
        let pids: Vec<_> = cluster.replicas[..dead].iter().map(Replica::pid).collect();
        // Paused first, so that none can admit another's successor.
        for how in [Signal::STOP, Signal::KILL] {
            pids.iter().for_each(|&pid| signal(pid, how));
        }
        up.says("no majority of the replicas is left");
        recipe(dir.path(), "get k --timeout 0.2").fails(3, "unavailable");
    }
}

#[test]
fn removed_seat_is_not_restarted() {
    let dir = tempdir().unwrap();
    let (up, _) = up(dir.path());
    recipe(dir.path(), "member remove n3 --timeout 30").ok();
    up.says("seat n3 was removed");
}

#[test]
fn folder_serves_one_cluster_at_a_time_and_keeps_the_users_files() {
    let dir = tempdir().unwrap();
    let run = |line: &str| recipe(dir.path(), line);
    let (first, cluster) = serve(&mut run("up --durability memory"));
    run("put k v").ok();
    run("credential issue app --role read").ok();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for port in [0, taken.local_addr().unwrap().port()] {
        run(&format!("up --redis-port {port}")).fails(2, "another \"recipe up\" is running");
    }
    assert_eq!(run("get k").ok(), "v");
    let notes = [dir.path().join(".recipe/notes"), cluster.replicas[2].dir.join("notes")];
    notes.iter().for_each(|file| fs::write(file, "mine").unwrap());
    drop(first);

    run("init --tee simulated --cas a:1 --seat a=a:2").fails(2, "belongs to \"recipe up\"");
    let (second, _) = serve(&mut run("up --replicas 1"));
    second.says("new and empty");
    run("get k").fails(1, "no such key");
    assert!(notes.iter().all(|file| file.exists()) && !cluster.replicas[1].dir.exists());
    assert!(dir.path().join(".recipe/credentials/app.toml").exists());
    run("credential issue app --role read --out app.toml").ok();
}

#[test]
fn folder_made_by_init_is_left_alone() {
    let owner = Owner::init("");
    let key = fs::read(owner.path(".recipe/owner.toml")).unwrap();
    for _ in 0..2 {
        owner.run("up --redis-port 0").fails(2, "did not make this");
    }
    assert_eq!(fs::read(owner.path(".recipe/owner.toml")).unwrap(), key);
}
