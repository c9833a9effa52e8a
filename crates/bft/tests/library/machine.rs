use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant, SystemTime};

use recipe_bft::{
    Client, Damaged, ErrorKind, LocalCluster, Progress, Replica, SimpleMachine, Snapshotted,
    StateMachine, Stop,
};
use recipe_client::{Config, blocking};
use recipe_wire::kv::{Command, Deadline, Item, Requirement};

use crate::PATIENCE;

/// Joins its commands, and reports each state that it is restored to.
#[derive(Debug)]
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

#[test]
fn state_is_not_shown_for_debugging() {
    let shown = format!("{:?}", Snapshotted::new(Tape(vec![123], channel().0)));
    assert!(!shown.contains("123"), "{shown}");
}

/// Replaces its reply's buffer with the request.
struct Echo;

impl StateMachine for Echo {
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.query(command, scope, reply)
    }

    fn query(&mut self, query: &[u8], _: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        *reply = query.to_vec();
        Ok(())
    }

    fn cursor(&self) -> Vec<u8> {
        Vec::new()
    }

    fn export(&mut self, _: &[u8], _: usize, _: &mut Vec<u8>) -> Result<Progress, Damaged> {
        Ok(Progress::Complete)
    }

    fn import(&mut self, _: &[u8]) -> Result<(), Damaged> {
        Ok(())
    }
}

fn echoing() -> (LocalCluster, Client) {
    let cluster = LocalCluster::start("raft", 1, |seat| Replica::new(seat).machine(Echo).run());
    let cluster = cluster.unwrap();
    let client = Client::open(cluster.client_file()).unwrap().with_timeout(PATIENCE);
    (cluster, client)
}

#[test]
fn machine_may_do_as_it_likes_with_its_reply() {
    let (_cluster, mut client) = echoing();
    assert_eq!(client.query(b"ok").unwrap(), b"ok");
    assert_eq!(client.command(b"ok").unwrap(), b"ok");
    assert_eq!(client.command(b"").unwrap(), b"");
}

#[test]
fn oversized_reply_names_the_limit_and_does_not_hide_that_a_command_was_applied() {
    let (_cluster, mut client) = echoing();
    let long = vec![0; (8 << 20) + 1];
    assert_eq!(client.query(&long[1..]).unwrap().len(), 8 << 20);
    let errors = [client.query(&long).err(), client.command(&long).err()].map(Option::unwrap);
    assert_eq!(errors.each_ref().map(|error| error.had_no_effect()), [true, false]);
    assert!(errors.iter().all(|error| error.to_string().contains("8 MiB")), "{errors:?}");
}

#[test]
fn keys_expire_in_the_built_in_store() {
    let cluster = LocalCluster::start("raft", 1, |seat| Replica::new(seat).run()).unwrap();
    let now_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let (deadline, requirement) = (Some(Deadline(now_ms)), Requirement::Any);
    let mut set = Vec::new();
    Command::Set { key: b"lock", value: b"held", deadline, requirement, returns_old: false }
        .encode(&mut set);
    Command::Increment { key: b"sent", by: 1 }.encode(&mut set);
    // The store takes it, though this client cannot read the store's reply.
    let _ = Client::open(cluster.client_file()).unwrap().with_timeout(PATIENCE).command(&set);

    let config = Config::load(cluster.client_file()).unwrap().timeout(PATIENCE);
    let (client, start) = (blocking::Client::connect(config).unwrap(), Instant::now());
    assert!(client.get("sent").unwrap().is_some());
    while client.get("lock").unwrap().is_some() {
        assert!(start.elapsed() < PATIENCE, "it never expired");
        std::thread::sleep(Duration::from_millis(10));
    }
}
