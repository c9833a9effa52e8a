//! The owner's folder: the key, the cluster file, and a record of what the key has signed.

mod record;
mod revision;

use std::path::{Path, PathBuf};

use recipe_attest::Policy;
use recipe_shield::{Entropy, Keys, Protection, Secret};
use recipe_trust::{Access, Address, Anchor, Charter, Credential, Durability, Name, Routing, Seat};
use serde::{Deserialize, Serialize};

pub use self::record::Renewal;
use self::record::authority_name;
use crate::document::{self, Document, Version};
use crate::{
    CasFile, ClientFile, ClusterFile, ConfigError, NodeFile, Problem, ShardAccess, Spread,
};

const OWNER: &str = "owner.toml";
const CLUSTER: &str = "cluster.toml";
const CAS: &str = "cas.toml";
const CLIENT: &str = "client.toml";
/// The name of the credential in [`CLIENT`].
const ADMIN: &str = "admin";

/// What the owner chooses for a new cluster. Keys, tokens and the id are drawn.
#[derive(Clone, Debug)]
pub struct Plan {
    /// The replication protocol.
    pub protocol: Name,
    /// Whether frames and host memory are encrypted.
    pub protection: Protection,
    /// Whether replicas keep the state on disk.
    pub durability: Durability,
    /// How much each shard may hold.
    pub capacity_bytes: u64,
    /// How long a replica may be silent before others act on it.
    pub election_timeout_ms: u64,
    /// How far any replica's clock is trusted to keep to real time. Zero forbids lease reads.
    pub lease_drift_percent: u32,
    /// The code that may join.
    pub policy: Policy,
    /// Where the CAS is reached.
    pub cas: Address,
    /// Each seat, and where it is reached.
    pub seats: Vec<(Name, Address)>,
    /// How the keys are divided among those seats.
    pub spread: Spread,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct OwnerFile {
    version: Version,
    key: Secret,
}

impl Document for OwnerFile {
    const HEADER: &'static str = "# The owner's key, which controls the cluster. Keep it secret.";
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct IssuedFile {
    version: Version,
}

impl Document for IssuedFile {
    const HEADER: &'static str = "# A credential of this name was issued.";
}

/// The folder that `recipe init` makes.
pub struct OwnerDir {
    path: PathBuf,
    secret: Secret,
    keys: Keys,
    file: ClusterFile,
}

impl OwnerDir {
    /// Writes a new cluster's files: the owner's, the CAS's, each seat's and an administrator's.
    ///
    /// Nothing is written if the plan is unsound or any of the files exists.
    pub fn create(path: &Path, plan: Plan, entropy: &mut Entropy) -> Result<Self, ConfigError> {
        let key = entropy.secret();
        let tokens: Vec<Secret> = plan.seats.iter().map(|_| entropy.secret()).collect();
        let file = ClusterFile::draw_up(plan, &tokens, entropy);
        let file = file.map_err(|problem| problem.at(&path.join(CLUSTER)))?;
        let shards = file.charters().len();
        let files = Self::files(file.seats().iter().map(|seat| &seat.name), shards);
        if let Some(taken) = files.iter().map(|file| path.join(file)).find(|file| file.exists()) {
            return Err(Problem::Exists.at(&taken));
        }
        let this = Self { path: path.to_owned(), secret: key.clone(), keys: Keys::new(&key), file };

        document::create(&path.join(OWNER), &OwnerFile { version: Version, key })?;
        this.file.write(&path.join(CLUSTER))?;
        document::create(
            &this.cas_path(),
            &CasFile::new(this.anchor(), this.cas().clone(), shards),
        )?;
        for (seat, token) in this.seats().iter().zip(tokens) {
            this.node_file(seat, token).write(Self::node_path(path, &seat.name))?;
        }
        let admin = ADMIN.parse().expect("it is a name");
        this.client_file(admin, Access::Admin, &[], entropy)?.write(this.client_path())?;
        Ok(this)
    }

    /// Reads the owner's key and the cluster file.
    pub fn open(path: &Path) -> Result<Self, ConfigError> {
        let OwnerFile { version: Version, key } = document::read(&path.join(OWNER))?;
        let file = ClusterFile::read(path.join(CLUSTER))?;
        Ok(Self { path: path.to_owned(), keys: Keys::new(&key), secret: key, file })
    }

    /// What creating and provisioning a cluster with `seats` writes, relative to its folder.
    pub fn files<'a>(seats: impl IntoIterator<Item = &'a Name>, shards: usize) -> Vec<PathBuf> {
        let nodes = seats.into_iter().map(|seat| Self::node_path(Path::new(""), seat));
        [OWNER, CLUSTER, CAS, CLIENT]
            .map(PathBuf::from)
            .into_iter()
            .chain((0..shards).map(authority_name))
            .chain(nodes)
            .collect()
    }

    /// Where the owner's folder at `path` keeps the cluster file.
    pub fn cluster_path(path: &Path) -> PathBuf {
        path.join(CLUSTER)
    }

    /// Where the owner's folder at `path` keeps the node file of `seat`.
    pub fn node_path(path: &Path, seat: &Name) -> PathBuf {
        path.join("seats").join(format!("{seat}.toml"))
    }

    /// The CAS's file.
    pub fn cas_path(&self) -> PathBuf {
        self.path.join(CAS)
    }

    /// The first administrator's client file.
    pub fn client_path(&self) -> PathBuf {
        self.path.join(CLIENT)
    }

    /// The owner's keys.
    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    /// What the cluster file says now, for each shard.
    pub fn charters(&self) -> &[Charter] {
        self.file.charters()
    }

    /// The charter of shard 0, whose id is the cluster's and whose settings all shards share.
    pub fn charter(&self) -> &Charter {
        &self.charters()[0]
    }

    /// Every seat, at its address for shard 0.
    pub fn seats(&self) -> &[Seat] {
        self.file.seats()
    }

    /// Where the CAS is reached for shard 0.
    pub fn cas(&self) -> &Address {
        self.file.cas()
    }

    /// What every party pins.
    pub fn anchor(&self) -> Anchor {
        Anchor { owner: self.keys.verify_key(), cluster: self.charter().cluster }
    }

    /// The key to the files of `shard`, which is released only to an attested CAS.
    pub fn disk_key(&self, shard: usize) -> Secret {
        self.secret.derive(&format!("recipe disk {}", self.charters()[shard].cluster.0), 0)
    }

    /// Writes to `out` the file of a new client. Each name is issued once.
    pub fn issue(
        &self,
        name: &Name,
        access: Access,
        prefix: &[u8],
        out: &Path,
        entropy: &mut Entropy,
    ) -> Result<ClientFile, ConfigError> {
        // The record is apart from the client's file, which is given away.
        let record = self.path.join(format!("issued/{:.16}/{name}", self.charter().cluster.0));
        let issued = || Problem::Issued(name.clone()).at(&self.path);
        if name.as_str() == ADMIN {
            return Err(issued());
        }
        let file = self.client_file(name.clone(), access, prefix, entropy)?;
        match document::create(&record, &IssuedFile { version: Version }) {
            Err(ConfigError { problem: Problem::Exists, .. }) => return Err(issued()),
            outcome => outcome?,
        }
        if let Err(error) = file.write(out) {
            // Nobody holds the credential, so its name is free. A record that stays is harmless.
            std::fs::remove_file(record).ok();
            return Err(error);
        }
        Ok(file)
    }

    fn client_file(
        &self,
        name: Name,
        access: Access,
        prefix: &[u8],
        entropy: &mut Entropy,
    ) -> Result<ClientFile, ConfigError> {
        let (secret, anchor) = (entropy.secret(), self.anchor());
        let (key, prefix) = (Keys::new(&secret).link_key(), prefix.to_vec());
        let credential = Credential { cluster: anchor.cluster, name, key, access, prefix };
        let access = |(shard, charter): (usize, &Charter)| {
            let credential = Credential { cluster: charter.cluster, ..credential.clone() };
            Ok(ShardAccess {
                authority: self.authority_serial(shard)?,
                seats: charter.seats.iter().map(|seat| seat.address.clone()).collect(),
                credential: self.keys.sign(&credential),
            })
        };
        let shards = self.charters().iter().enumerate().map(access).collect::<Result<_, _>>()?;
        let routing = Routing::even(anchor.cluster, self.charters().len());
        let signed_routing = (routing.shards() > 1).then(|| self.keys.sign(&routing));
        Ok(ClientFile { anchor, key: secret, routing, signed_routing, shards })
    }

    fn node_file(&self, seat: &Seat, token: Secret) -> NodeFile {
        let contacts = |(shard, charter): (usize, &Charter)| {
            let others = charter.seats.iter().filter(|other| other.name != seat.name);
            let others: Vec<_> = others.map(|other| other.address.clone()).collect();
            (others.len() < charter.seats.len()).then_some((shard, others))
        };
        NodeFile {
            anchor: self.anchor(),
            seat: seat.name.clone(),
            token,
            listen: seat.address.clone(),
            metrics: None,
            cas: Some(self.cas().clone()),
            data: NodeFile::data_for(&seat.name, self.charter().durability),
            shards: self.charters().iter().enumerate().filter_map(contacts).collect(),
        }
    }
}
