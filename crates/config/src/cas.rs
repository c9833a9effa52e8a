use std::path::Path;

use recipe_shield::VerifyKey;
use recipe_trust::{Address, Anchor, ClusterId, SHARDS_MAX};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, SpreadError};

/// What the host of the CAS needs. Nothing in it is secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CasFile {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    listen: Address,
    shards: Option<usize>,
}

impl Document for CasFile {
    const HEADER: &'static str = "# For \"recipe cas\". Nothing here is secret.";
}

impl CasFile {
    pub(crate) fn new(Anchor { owner, cluster }: Anchor, listen: Address, shards: usize) -> Self {
        Self { version: Version, cluster, owner, listen, shards: (shards > 1).then_some(shards) }
    }

    /// Reads the file.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        document::read_as(path.as_ref(), |file: Self| match file.shards() {
            1..=SHARDS_MAX => Ok(file),
            shards => Err(SpreadError::ShardCount(shards).into()),
        })
    }

    /// The owner who may provision the CAS, and with which cluster.
    pub fn anchor(&self) -> Anchor {
        Anchor { owner: self.owner, cluster: self.cluster }
    }

    /// How many shards the CAS founds.
    pub fn shards(&self) -> usize {
        self.shards.unwrap_or(1)
    }

    /// Where the CAS listens for shard 0.
    pub fn listen(&self) -> &Address {
        &self.listen
    }
}
