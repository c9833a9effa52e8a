use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use recipe_shield::{Secret, VerifyKey};
use recipe_trust::{Address, Anchor, ClusterId, Durability, Name, SHARDS_MAX};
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
    /// Where a replica of shard 0 listens.
    pub listen: Address,
    /// Where to serve metrics and health checks, if anywhere. The host adds it.
    pub metrics: Option<Address>,
    /// The CAS of shard 0, which a seat needs for genesis and for a recovery.
    pub cas: Option<Address>,
    /// The folder for the seat's journal, relative to this file's, if the cluster keeps one.
    pub data: Option<PathBuf>,
    /// The shards that the seat holds, and where running replicas of each may be found.
    pub shards: BTreeMap<usize, Vec<Address>>,
}

/// A seat that holds only shard 0 has `seats` at the top. Any other has a table for each shard.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    version: Version,
    cluster: ClusterId,
    owner: VerifyKey,
    seat: Name,
    listen: Address,
    metrics: Option<Address>,
    cas: Option<Address>,
    data: Option<PathBuf>,
    seats: Option<Vec<Address>>,
    token: Option<Secret>,
    shards: Option<Vec<ShardLayout>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ShardLayout {
    shard: usize,
    seats: Vec<Address>,
}

impl Document for Layout {
    const HEADER: &'static str = "# For \"recipe node\". The token takes the seat: keep it secret.";
}

impl NodeFile {
    /// Reads the file, which names at least one shard and someone to ask for each.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        document::read_as(path.as_ref(), Self::from_layout)
    }

    /// Writes a new file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), ConfigError> {
        document::create(path.as_ref(), &self.layout())
    }

    /// What [`NodeFile::data`] is at first.
    pub fn data_for(seat: &Name, durability: Durability) -> Option<PathBuf> {
        (durability == Durability::Sync).then(|| format!("{seat}.data").into())
    }

    pub(crate) fn replace(&self, path: &Path) -> Result<(), ConfigError> {
        document::replace(path, &self.layout())
    }

    fn layout(&self) -> Layout {
        let Self { anchor, seat, token, listen, metrics, cas, data, mut shards } = self.clone();
        let (version, Anchor { owner, cluster }) = (Version, anchor);
        let seats = if shards.len() == 1 { shards.remove(&0) } else { None };
        let tables = shards.into_iter().map(|(shard, seats)| ShardLayout { shard, seats });
        let (shards, token) = (seats.is_none().then(|| tables.collect()), Some(token));
        Layout { version, cluster, owner, seat, listen, metrics, cas, data, seats, token, shards }
    }

    /// Whom to ask for the seat in `shard`: the CAS first, then the other seats.
    pub fn contacts(&self, shard: usize) -> Vec<Address> {
        let cas = self.cas.iter().filter_map(|cas| cas.of_shard(shard).ok());
        cas.chain(self.shards.get(&shard).into_iter().flatten().cloned()).collect()
    }

    fn from_layout(layout: Layout) -> Result<Self, Problem> {
        let Layout {
            cluster, owner, seat, listen, metrics, cas, data, seats, token, shards, ..
        } = layout;
        let Some(token) = token else { return Err(Problem::NoToken(seat)) };
        let shards = match (seats, shards) {
            (Some(seats), None) => BTreeMap::from([(0, seats)]),
            (None, Some(tables)) if !tables.is_empty() => by_number(tables)?,
            _ => return Err(Problem::content("needs either `seats` or some [[shards]]")),
        };
        let anchor = Anchor { owner, cluster };
        let file = Self { anchor, seat, token, listen, metrics, cas, data, shards };
        if file.shards.keys().any(|&shard| file.contacts(shard).is_empty()) {
            return Err(Problem::content("needs `cas` or some `seats`"));
        }
        Ok(file)
    }
}

fn by_number(tables: Vec<ShardLayout>) -> Result<BTreeMap<usize, Vec<Address>>, Problem> {
    let mut shards = BTreeMap::new();
    for ShardLayout { shard, seats } in tables {
        if shard >= SHARDS_MAX || shards.insert(shard, seats).is_some() {
            let problem = format!("each `shard` must be below {SHARDS_MAX}, and listed once");
            return Err(Problem::Content(problem));
        }
    }
    Ok(shards)
}
