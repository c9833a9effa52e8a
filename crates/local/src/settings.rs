use std::path::PathBuf;
use std::time::Duration;

use recipe_config::{Spread, SpreadError};
use recipe_net::Transport;
use recipe_shield::Protection;
use recipe_trust::{Charter, Durability, Name};

/// What kind of local cluster to start. Its TEE is always simulated.
///
/// A cluster that is recovered keeps what its cluster file says.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The `recipe` to run. The default is this process's image, even once its file is replaced.
    pub binary: PathBuf,
    /// How many replicas each shard has.
    pub replicas: usize,
    /// How many shards.
    pub shards: usize,
    /// How many seats, if more than `replicas`. They are named `n1`, `n2` and so on.
    pub seats: Option<usize>,
    /// The replication protocol.
    pub protocol: Name,
    /// Whether frames and host memory are encrypted.
    pub protection: Protection,
    /// Whether replicas keep the state on disk.
    pub durability: Durability,
    /// Whether to recover a cluster even if acknowledged writes may be lost.
    pub accepts_loss: bool,
    /// How much each shard may hold.
    pub capacity_bytes: u64,
    /// How long a replica may be silent before others act on it.
    pub election_timeout_ms: u64,
    /// How far any replica's clock is trusted to keep to real time. Zero forbids lease reads.
    pub lease_drift_percent: u32,
    /// The transport of every process.
    pub transport: Transport,
    /// How long each replica polls without sleeping after an input.
    pub busy_poll: Duration,
    /// Whether each arena is a file in its replica's folder, rather than anonymous memory.
    pub host_memory_files: bool,
    /// Whether every link to a seat runs through a relay.
    pub relays: bool,
    /// Whether a replica that ends is started again.
    pub restarts: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            binary: "/proc/self/exe".into(),
            replicas: 3,
            shards: 1,
            seats: None,
            protocol: "raft".parse().expect("it is a name"),
            protection: Protection::Confidential,
            durability: Durability::Sync,
            accepts_loss: false,
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            transport: Transport::Auto,
            busy_poll: Duration::ZERO,
            host_memory_files: true,
            relays: false,
            restarts: true,
        }
    }
}

/// A seat that is yet to be filled.
pub(crate) struct Place {
    pub name: Name,
    /// The shards that it holds, in order. There is at least one.
    pub shards: Vec<usize>,
}

impl Settings {
    pub(crate) fn spread(&self) -> Spread {
        Spread { shards: self.shards, replicas: Some(self.replicas) }
    }

    pub(crate) fn places(&self) -> Result<Vec<Place>, SpreadError> {
        let seats = self.seats.unwrap_or(self.replicas);
        let hands = self.spread().deal(seats)?;
        let place = |seat| Place {
            name: format!("n{}", seat + 1).parse().expect("it is a name"),
            shards: (0..self.shards).filter(|&shard| hands[shard].contains(&seat)).collect(),
        };
        Ok((0..seats).map(place).collect())
    }
}
