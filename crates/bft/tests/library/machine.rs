use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use recipe_bft::{
    Client, ErrorKind, LocalCluster, Progress, Replica, SimpleMachine, Snapshotted, StateMachine,
    Stop,
};
use recipe_client::{Config, blocking};

use crate::PATIENCE;

/// Joins its commands, and reports each state that it is restored to.
struct Tape(Vec<u8>, Sender<Vec<u8>>);

impl SimpleMachine for Tape {
    fn apply(&mut self, command: &[u8], _: &[u8]) -> Vec<u8> {
        self.0.extend(command);
        Vec::new()
    }

    fn query(&self, _: &[u8], _: &[u8]) -> Vec<u8> {
        self.0.clone()
    }

    fn snapshot(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn restore(&mut self, snapshot: &[u8]) {
        self.0 = snapshot.to_vec();
        self.1.send(self.0.clone()).unwrap();
    }
}

#[test]
fn restarted_replica_gets_the_state_from_a_snapshot() {
    let (sender, restored) = channel();
    let mut cluster = LocalCluster::start("raft", 3, move |seat| {
        Replica::new(seat).machine(Snapshotted::new(Tape(Vec::new(), sender.clone()))).run()
    })
    .unwrap();
    let mut client = Client::open(cluster.client_file()).unwrap().with_timeout(PATIENCE);
    client.command(b"ab").unwrap();
    client.command(b"c").unwrap();
    let config = Config::load(cluster.client_file()).unwrap().timeout(PATIENCE);
    let (admin, start) = (blocking::Client::connect(config).unwrap(), Instant::now());
    while !admin.status().unwrap().members.iter().all(|member| member.healthy) {
        assert!(start.elapsed() < PATIENCE);
        std::thread::sleep(Duration::from_millis(10));
    }

    cluster.restart("n2").unwrap();
    while restored.recv_timeout(PATIENCE).unwrap() != b"abc" {}
    assert_eq!(client.query(b"").unwrap(), b"abc");
}

/// Hangs in any command but the empty one, until its seat is stopped.
struct Hanging(Stop);

impl SimpleMachine for Hanging {
    fn apply(&mut self, command: &[u8], _: &[u8]) -> Vec<u8> {
        while !command.is_empty() && !self.0.is_requested() {
            std::thread::sleep(Duration::from_millis(10));
        }
        Vec::new()
    }

    fn query(&self, _: &[u8], _: &[u8]) -> Vec<u8> {
        Vec::new()
    }

    fn snapshot(&self) -> Vec<u8> {
        Vec::new()
    }

    fn restore(&mut self, _: &[u8]) {}
}

#[test]
fn command_that_was_sent_and_never_answered_has_an_unknown_outcome() {
    let cluster = LocalCluster::start("raft", 1, |seat| {
        let machine = Snapshotted::new(Hanging(seat.stop_handle()));
        Replica::new(seat).machine(machine).run()
    })
    .unwrap();
    let mut client = Client::open(cluster.client_file()).unwrap().with_timeout(PATIENCE);
    client.command(b"").unwrap();
    let error = client.with_timeout(Duration::from_secs(2)).command(b"hang").unwrap_err();
    assert_eq!((error.kind(), error.had_no_effect()), (ErrorKind::Unknown, false));
}

#[test]
fn oversized_snapshot_is_not_sent_and_the_donor_keeps_its_state() {
    let (sender, restored) = channel();
    let mut donor = Snapshotted::new(Tape(vec![1; (16 << 20) + 1], sender.clone()));
    let mut chunk = Vec::new();
    assert_eq!(donor.export(&[], 0, &mut chunk), Ok(Progress::Partial));
    assert!(Snapshotted::new(Tape(Vec::new(), sender)).import(&chunk).is_err());
    assert!(restored.try_recv().is_err());
}
