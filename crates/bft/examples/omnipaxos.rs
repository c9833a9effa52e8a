//! The `omnipaxos` crate, unmodified, on hosts that are not trusted.
//!
//! Nothing here knows of keys, sockets or attestation. [`Reconfigurable`] adds voter changes, reads,
//! bounded logs and catch-up.

use std::error::Error;
use std::time::Duration;

use omnipaxos::storage::{Entry, NoSnapshot};
use omnipaxos::util::LogEntry;
use omnipaxos::{ClusterConfig, OmniPaxos, ServerConfig};
use omnipaxos_storage::memory_storage::MemoryStorage;
use recipe_bft::{
    FixedProtocol, Incarnation, LocalCluster, Members, Reconfigurable, Replica, Setup,
};
use recipe_client::Config;
use recipe_client::blocking::Client;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Bytes(#[serde(with = "serde_bytes")] Vec<u8>);

impl Entry for Bytes {
    type Snapshot = NoSnapshot;
}

/// The log may stay in memory, because a replica that crashes never comes back as itself.
struct Paxos(OmniPaxos<Bytes, MemoryStorage<Bytes>>);

impl Paxos {
    fn new(members: &Members) -> Self {
        let is_first = members.voters[0] == members.me;
        let cluster = ClusterConfig {
            configuration_id: 1,
            nodes: members.voters.iter().map(|voter| voter.0).collect(),
            flexible_quorum: None,
        };
        let server = ServerConfig {
            pid: members.me.0,
            election_tick_timeout: 5,
            resend_message_tick_timeout: 10,
            buffer_size: 64,
            leader_priority: is_first.into(),
            ..ServerConfig::default()
        };
        let paxos = cluster.build_for_server(server, MemoryStorage::default());
        let mut paxos = paxos.expect("there are at least two voters, and this is one");
        if is_first {
            paxos.try_become_leader();
        }
        Self(paxos)
    }
}

impl FixedProtocol for Paxos {
    fn propose(&mut self, entry: Vec<u8>) {
        self.0.append(Bytes(entry)).expect("only OmniPaxos's own reconfiguration closes its log");
    }

    fn decided(&self, index: usize) -> Option<Vec<u8>> {
        match (index < self.0.get_decided_idx()).then(|| self.0.read(index))?? {
            LogEntry::Decided(Bytes(entry)) => Some(entry),
            _ => None,
        }
    }

    fn leader(&self) -> Option<Incarnation> {
        let (leader, is_accepting) = self.0.get_current_leader()?;
        is_accepting.then_some(Incarnation(leader))
    }

    fn receive(&mut self, _: Incarnation, message: &[u8]) {
        if let Ok(message) = postcard::from_bytes(message) {
            self.0.handle_incoming(message);
        }
    }

    fn link_reset(&mut self, peer: Incarnation) {
        self.0.reconnected(peer.0);
    }

    fn tick(&mut self) {
        self.0.tick();
    }

    fn flush(&mut self, send: &mut dyn FnMut(Incarnation, &[u8])) {
        let mut messages = Vec::new();
        self.0.take_outgoing_messages(&mut messages);
        for message in messages {
            let bytes = postcard::to_allocvec(&message).expect("messages have a postcard form");
            send(Incarnation(message.get_receiver()), &bytes);
        }
    }
}

fn start(setup: Setup) -> Reconfigurable {
    Reconfigurable::new(setup, Paxos::new)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut cluster = LocalCluster::start("omnipaxos", 3, |seat| {
        Replica::new(seat).protocol("omnipaxos", start).run()
    })?;
    let config = Config::load(cluster.client_file())?.timeout(Duration::from_secs(60));
    let client = Client::connect(config)?;
    client.put("greeting", "hello")?;
    while !client.status()?.members.iter().all(|member| member.healthy) {
        std::thread::sleep(Duration::from_millis(10));
    }

    cluster.restart("n1")?;
    assert_eq!(client.increment("visits", 1)?, 1);
    assert_eq!(client.get("greeting")?.expect("it was written").value(), b"hello");
    println!("OmniPaxos kept the data when its first leader was replaced");
    Ok(cluster.stop()?)
}

#[test]
fn omnipaxos_survives_the_loss_of_a_replica() {
    main().unwrap();
}

#[test]
fn omnipaxos_conforms() {
    let seeds = std::env::var("SEEDS").map_or(50, |seeds| seeds.parse().unwrap());
    recipe_bft::conformance::check(0..seeds, start);
}
