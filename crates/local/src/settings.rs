use std::path::PathBuf;

use recipe_net::Transport;
use recipe_shield::Protection;
use recipe_trust::{Charter, Name};

/// What kind of local cluster to start. Its TEE is always simulated.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The `recipe` to run. The default is this process's image, even once its file is replaced.
    pub binary: PathBuf,
    /// How many seats, which are named `n1`, `n2` and so on.
    pub replicas: usize,
    /// The replication protocol.
    pub protocol: Name,
    /// Whether frames and host memory are encrypted.
    pub protection: Protection,
    /// How much the store may hold.
    pub capacity_bytes: u64,
    /// How long a replica may be silent before others act on it.
    pub election_timeout_ms: u64,
    /// How far any replica's clock is trusted to keep to real time. Zero forbids lease reads.
    pub lease_drift_percent: u32,
    /// The transport of every process.
    pub transport: Transport,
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
            protocol: "raft".parse().expect("it is a name"),
            protection: Protection::Confidential,
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            transport: Transport::Auto,
            host_memory_files: true,
            relays: false,
            restarts: true,
        }
    }
}

impl Settings {
    pub(crate) fn seats(&self) -> Vec<Name> {
        (1..=self.replicas).map(|n| format!("n{n}").parse().expect("it is a name")).collect()
    }
}
