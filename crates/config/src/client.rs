use std::path::Path;

use recipe_shield::{Keys, Secret, Signed, VerifyKey};
use recipe_trust::{Address, Anchor, ClusterId, Credential, Routing, SEATS_MAX};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Problem};

/// All that a client needs: whom to trust, who it is, and where the cluster is.
#[derive(Clone, Debug)]
pub struct ClientFile {
    pub(crate) anchor: Anchor,
    pub(crate) key: Secret,
    pub(crate) routing: Routing,
    /// The owner's word on `routing`, which a cluster of one shard does without.
    pub(crate) signed_routing: Option<Signed<Routing>>,
    pub(crate) shards: Vec<ShardAccess>,
}

/// What a client needs to reach one shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ShardAccess {
    /// The serial of the oldest authority that the client accepts.
    #[serde(default)]
    pub authority: u64,
    /// Where the client first looks for the shard.
    pub seats: Vec<Address>,
    /// The owner's word on the client's keys.
    pub credential: Signed<Credential>,
}

/// A lone shard's keys stand at the top. Several shards have `routing`, and a table each.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    authority: Option<u64>,
    seats: Option<Vec<Address>>,
    credential: Option<Signed<Credential>>,
    key: Secret,
    routing: Option<Signed<Routing>>,
    shards: Option<Vec<ShardAccess>>,
}

impl Document for Layout {
    const HEADER: &'static str = "# A Recipe client's credential. Keep this file secret.";
}

impl ClientFile {
    /// Reads the file, and verifies its routing table. Each shard lists at least one seat.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        document::read_as(path.as_ref(), Self::from_layout)
    }

    /// Writes a new file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), ConfigError> {
        document::create(path.as_ref(), &self.layout())
    }

    pub(crate) fn replace(&self, path: &Path) -> Result<(), ConfigError> {
        document::replace(path, &self.layout())
    }

    /// The cluster that the client trusts.
    pub fn anchor(&self) -> Anchor {
        self.anchor
    }

    /// The client's keys.
    pub fn keys(&self) -> Keys {
        Keys::new(&self.key)
    }

    /// Which shard holds each key.
    pub fn routing(&self) -> &Routing {
        &self.routing
    }

    /// One for each shard of the routing table.
    pub fn shards(&self) -> &[ShardAccess] {
        &self.shards
    }

    fn from_layout(mut layout: Layout) -> Result<Self, Problem> {
        let anchor = Anchor { owner: layout.owner, cluster: layout.cluster };
        let routing = match &layout.routing {
            None => Routing::even(anchor.cluster, 1),
            Some(signed) => anchor.verify_routing(signed).ok_or_else(|| {
                Problem::content("`routing` was not signed by this cluster's owner")
            })?,
        };
        let shards = layout.take_shards()?;
        if shards.len() != routing.shards() {
            let (found, wanted) = (shards.len(), routing.shards());
            return Err(Problem::content(format!("lists {found} shards, and routes to {wanted}")));
        }
        if !shards.iter().all(|shard| (1..=SEATS_MAX).contains(&shard.seats.len())) {
            return Err(Problem::content(format!("`seats` must list 1 to {SEATS_MAX} addresses")));
        }
        Ok(Self { anchor, key: layout.key, routing, signed_routing: layout.routing, shards })
    }

    fn layout(&self) -> Layout {
        let lone = (self.shards.len() == 1).then(|| &self.shards[0]);
        Layout {
            version: Version,
            cluster: self.anchor.cluster,
            owner: self.anchor.owner,
            authority: lone.map(|shard| shard.authority),
            seats: lone.map(|shard| shard.seats.clone()),
            credential: lone.map(|shard| shard.credential.clone()),
            key: self.key.clone(),
            routing: self.signed_routing.clone(),
            shards: lone.is_none().then(|| self.shards.clone()),
        }
    }
}

impl Layout {
    fn take_shards(&mut self) -> Result<Vec<ShardAccess>, Problem> {
        match (self.shards.take(), self.authority, self.seats.take(), self.credential.take()) {
            (Some(shards), None, None, None) => Ok(shards),
            (Some(_), ..) => Err(Problem::content(
                "`authority`, `seats` and `credential` belong under each [[shards]]",
            )),
            (None, authority, Some(seats), Some(credential)) => {
                Ok(vec![ShardAccess { authority: authority.unwrap_or(0), seats, credential }])
            }
            (None, _, None, _) => Err(Problem::content("missing key `seats`")),
            (None, ..) => Err(Problem::content("missing key `credential`")),
        }
    }
}
