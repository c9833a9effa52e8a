//! Reads all that a host could read, in search of what it should not find.

use std::fs;

use memchr::memmem;
use recipe_local::{Cluster, Relay, Replica};
use recipe_sim::Violation;

use crate::Error;

/// Part of every key, and of every value that is not a counter.
pub const SECRET: &str = "chaos-secret";

pub struct Eavesdropper<'a> {
    cluster: &'a Cluster,
    pub traffic_bytes: u64,
    has_overheard: bool,
}

impl<'a> Eavesdropper<'a> {
    pub fn new(cluster: &'a Cluster) -> Self {
        cluster.relays().for_each(Relay::capture);
        Self { cluster, traffic_bytes: 0, has_overheard: false }
    }

    /// Searches the frames that have passed since the last call.
    pub fn listen(&mut self) {
        for frames in self.cluster.relays().map(Relay::take_captured) {
            self.traffic_bytes += frames.len() as u64;
            self.has_overheard |= reveals(&frames);
        }
    }

    /// What the traffic, and each replica's host memory and log, gave away.
    pub fn findings(&mut self) -> Result<Vec<Violation>, Error> {
        self.listen();
        let mut findings =
            Vec::from_iter(self.has_overheard.then_some(Violation::Plaintext("frames")));
        for replica in self.cluster.replicas() {
            findings.extend(search_files(replica)?);
        }
        Ok(findings)
    }
}

fn search_files(replica: &Replica) -> Result<impl Iterator<Item = Violation>, Error> {
    let memories = replica.host_memories().iter().map(fs::read).collect::<Result<Vec<_>, _>>()?;
    let log = fs::read(replica.log())?;
    // A replica that panics is restarted, so only its log remembers.
    let text = String::from_utf8_lossy(&log);
    let panic = text.lines().find(|line| line.contains("panicked at"));
    let findings = [
        memories
            .iter()
            .any(|memory| reveals(memory))
            .then_some(Violation::Plaintext("host memory")),
        reveals(&log).then_some(Violation::Plaintext("a log")),
        panic.map(|line| Violation::Panic(format!("seat {}: {line}", replica.seat()))),
    ];
    Ok(findings.into_iter().flatten())
}

fn reveals(bytes: &[u8]) -> bool {
    memmem::find(bytes, SECRET.as_bytes()).is_some()
}
