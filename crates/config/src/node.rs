use std::path::Path;

use recipe_shield::{Secret, VerifyKey};
use recipe_trust::{Address, Anchor, ClusterId, Name};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Problem};

/// What the host of one seat needs.
#[derive(Clone, Debug)]
pub struct NodeFile {
    /// The cluster to join.
    pub anchor: Anchor,
    /// The seat to take.
    pub seat: Name,
    /// Shows that the seat is this host's.
    pub token: Secret,
    /// Where the replica listens.
    pub listen: Address,
    /// The CAS, which a seat that was added after genesis has no use for.
    pub cas: Option<Address>,
    /// Where running replicas may be found.
    pub seats: Vec<Address>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    seat: Name,
    listen: Address,
    cas: Option<Address>,
    seats: Vec<Address>,
    token: Option<Secret>,
}

impl Document for Layout {
    const HEADER: &'static str = "# For \"recipe node\". The token takes the seat: keep it secret.";
}

impl NodeFile {
    /// Reads the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        let Layout { version: Version, cluster, owner, seat, listen, cas, seats, token } =
            document::read(path)?;
        let Some(token) = token else { return Err(Problem::NoToken(seat).at(path)) };
        if cas.is_none() && seats.is_empty() {
            return Err(Problem::Content("needs `cas` or some `seats`".to_owned()).at(path));
        }
        Ok(Self { anchor: Anchor { owner, cluster }, seat, token, listen, cas, seats })
    }

    /// Writes a new file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), ConfigError> {
        let Self { anchor: Anchor { owner, cluster }, seat, token, listen, cas, seats } =
            self.clone();
        let token = Some(token);
        let layout = Layout { version: Version, cluster, owner, seat, listen, cas, seats, token };
        document::create(path.as_ref(), &layout)
    }

    /// Whom to ask for the seat: the CAS first, then the other seats.
    pub fn contacts(&self) -> Vec<Address> {
        self.cas.iter().chain(&self.seats).cloned().collect()
    }
}
