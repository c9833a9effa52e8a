use std::path::Path;

use recipe_shield::VerifyKey;
use recipe_trust::{Address, Anchor, ClusterId};
use serde::{Deserialize, Serialize};

use crate::ConfigError;
use crate::document::{self, Document, Version};

/// What the host of the CAS needs. Nothing in it is secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CasFile {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    listen: Address,
}

impl Document for CasFile {
    const HEADER: &'static str = "# For \"recipe cas\". Nothing here is secret.";
}

impl CasFile {
    pub(crate) fn new(Anchor { owner, cluster }: Anchor, listen: Address) -> Self {
        Self { version: Version, cluster, owner, listen }
    }

    /// Reads the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        document::read(path.as_ref())
    }

    /// The owner who may provision the CAS, and with which cluster.
    pub fn anchor(&self) -> Anchor {
        Anchor { owner: self.owner, cluster: self.cluster }
    }

    /// Where the CAS listens.
    pub fn listen(&self) -> &Address {
        &self.listen
    }
}
