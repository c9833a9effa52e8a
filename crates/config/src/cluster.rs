use std::path::Path;

use recipe_attest::Policy;
use recipe_shield::Protection;
use recipe_trust::{Address, Charter, ClusterId, Name, Seat};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Problem};

/// The owner's description of a cluster, which provisioning signs.
#[derive(Clone, Debug)]
pub struct ClusterFile {
    /// What the owner decided.
    pub charter: Charter,
    /// Where the CAS is reached.
    pub cas: Address,
}

/// The charter is spelt out, because serde cannot both flatten it and refuse unknown keys.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    version: Version,
    cluster: ClusterId,
    cas: Address,
    protocol: Name,
    protection: Protection,
    capacity_bytes: u64,
    election_timeout_ms: u64,
    #[serde(default)]
    lease_drift_percent: u32,
    policy: Policy,
    seats: Vec<Seat>,
}

impl Document for Layout {
    const HEADER: &'static str =
        "# A Recipe cluster. \"recipe provision\" signs this; later edits change nothing.";
}

impl ClusterFile {
    /// Reads the file, and checks that it can make a cluster.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let file: Layout = document::read(path.as_ref())?;
        let charter = Charter {
            cluster: file.cluster,
            protocol: file.protocol,
            protection: file.protection,
            capacity_bytes: file.capacity_bytes,
            election_timeout_ms: file.election_timeout_ms,
            lease_drift_percent: file.lease_drift_percent,
            policy: file.policy,
            seats: file.seats,
        };
        Self { charter, cas: file.cas }.validated(path.as_ref())
    }

    pub(crate) fn validated(self, path: &Path) -> Result<Self, ConfigError> {
        self.charter.validate().map_err(|error| Problem::Charter(error).at(path))?;
        let policy = self.charter.policy.validate();
        policy.map_err(|error| Problem::Content(error.to_string()).at(path))?;
        match self.charter.seats.iter().find(|seat| seat.address == self.cas) {
            Some(Seat { name, .. }) => {
                Err(Problem::Content(format!("the CAS and seat {name} share an address")).at(path))
            }
            None => Ok(self),
        }
    }

    pub(crate) fn write(&self, path: &Path) -> Result<(), ConfigError> {
        let Self { charter, cas } = self.clone();
        let layout = Layout {
            version: Version,
            cluster: charter.cluster,
            cas,
            protocol: charter.protocol,
            protection: charter.protection,
            capacity_bytes: charter.capacity_bytes,
            election_timeout_ms: charter.election_timeout_ms,
            lease_drift_percent: charter.lease_drift_percent,
            policy: charter.policy,
            seats: charter.seats,
        };
        document::create(path, &layout)
    }
}
