use std::net::TcpListener;
use std::time::Duration;
use std::{fs, thread};

use recipe_bft::genesis::{Plan, provision, run_cas};
use recipe_bft::{Client, ErrorKind, LocalCluster, Replica, Seat, Tee};
use recipe_client::{Config, blocking};

use crate::PATIENCE;

/// A free port on a loopback address that no other test uses, so that it stays free.
pub fn free_address(host: &str) -> String {
    TcpListener::bind((host, 0)).unwrap().local_addr().unwrap().to_string()
}

#[test]
fn cluster_is_founded_from_its_files() {
    found_and_use(&free_address("127.0.77.1"), &free_address("127.0.77.2"));
}

#[test]
fn cluster_is_founded_over_udp() {
    let [cas, seat] =
        ["127.0.77.5", "127.0.77.6"].map(|host| format!("udp://{}", free_address(host)));
    found_and_use(&cas, &seat);
}

fn found_and_use(cas: &str, seat: &str) {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path();
    Plan::new("raft", cas).seat("only", seat).write(dir).unwrap();

    let cas_file = dir.join("cas.toml");
    let cas = thread::spawn(|| run_cas(cas_file, Tee::simulated()?));
    provision(dir, PATIENCE).unwrap();
    let seat = Seat::open(dir.join("seats/only.toml"), Tee::simulated().unwrap()).unwrap();
    let file = fs::read_to_string(dir.join("client.toml")).unwrap();
    let (claim, stop) = (seat.claimed_cluster(), seat.stop_handle());
    let (owner, cluster) = claim.split_once('/').unwrap();
    assert!(file.contains(&format!("cluster = \"{cluster}\"\nowner = \"{owner}\"")));
    let replica = thread::spawn(|| Replica::new(seat).run());

    let config = Config::load(dir.join("client.toml")).unwrap().timeout(PATIENCE);
    assert_eq!(blocking::Client::connect(config).unwrap().increment("n", 2).unwrap(), 2);
    stop.request();
    cas.join().unwrap().unwrap();
    replica.join().unwrap().unwrap();
}

#[test]
fn without_a_cluster_nothing_happens_and_the_errors_say_so() {
    let dir = tempfile::tempdir().unwrap();
    let plan = Plan::new("raft", &free_address("127.0.77.3"));
    assert_eq!(plan.clone().write(&dir).unwrap_err().kind(), ErrorKind::Config);
    plan.seat("only", &free_address("127.0.77.4")).write(&dir).unwrap();

    let soon = Duration::from_millis(50);
    assert_eq!(provision(&dir, soon).unwrap_err().kind(), ErrorKind::Unavailable);
    let mut client = Client::open(dir.path().join("client.toml")).unwrap().with_timeout(soon);
    assert_eq!(client.command(b"x").unwrap_err().kind(), ErrorKind::Unavailable);
    assert_eq!(client.query(&vec![0; 17 << 20]).unwrap_err().kind(), ErrorKind::Refused);
}

#[test]
fn replica_that_lacks_the_clusters_protocol_says_so() {
    let (sender, endings) = std::sync::mpsc::channel();
    let _cluster = LocalCluster::start("zab", 1, move |seat| {
        sender.send(Replica::new(seat).run()).unwrap();
        Ok(())
    });
    let error = endings.recv_timeout(PATIENCE).unwrap().unwrap_err();
    assert!(error.to_string().contains("names protocol zab"), "{error}");
}

#[test]
fn files_that_ask_for_a_disk_are_refused_before_anything_is_granted() {
    let dir = tempfile::tempdir().unwrap();
    let plan = Plan::new("raft", &free_address("127.0.77.9"));
    plan.seat("only", &free_address("127.0.77.10")).write(&dir).unwrap();
    let [cluster, seat] = ["cluster.toml", "seats/only.toml"].map(|file| dir.path().join(file));
    let text = |file| fs::read_to_string(file).unwrap();
    fs::write(&cluster, text(&cluster).replace("\"memory\"", "\"sync\"")).unwrap();
    fs::write(&seat, text(&seat) + "data = \"only.data\"\n").unwrap();

    let provisioning = provision(&dir, Duration::ZERO).unwrap_err();
    for error in [provisioning, Seat::open(seat, Tee::simulated().unwrap()).unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Config);
        assert!(error.to_string().contains("in memory"), "{error}");
    }
}
