//! The owner's folder: the key, the cluster file, and a record of what the key has signed.

use std::path::{Path, PathBuf};

use recipe_attest::Policy;
use recipe_shield::{Entropy, Keys, Protection, Secret, VerifyKey};
use recipe_trust::{Access, Address, Anchor, Charter, ClusterId, Credential, Grant, Name, Seat};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{CasFile, ClientFile, ClusterFile, ConfigError, NodeFile, Problem};

const OWNER: &str = "owner.toml";
const CLUSTER: &str = "cluster.toml";
const CAS: &str = "cas.toml";
const CLIENT: &str = "client.toml";
const AUTHORITY: &str = "authority.toml";
/// The name of the credential in [`CLIENT`].
const ADMIN: &str = "admin";

/// What the owner chooses for a new cluster. Keys, tokens and the id are drawn.
#[derive(Clone, Debug)]
pub struct Plan {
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
    /// The code that may join.
    pub policy: Policy,
    /// Where the CAS is reached.
    pub cas: Address,
    /// Each seat, and where it is reached.
    pub seats: Vec<(Name, Address)>,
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
struct AuthorityFile {
    version: Version,
    authority: VerifyKey,
    #[serde(default)]
    serial: u64,
}

impl Document for AuthorityFile {
    const HEADER: &'static str =
        "# The cluster's one authority. Without this file a rival cluster could be provisioned.";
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
    keys: Keys,
    file: ClusterFile,
}

impl OwnerDir {
    /// Writes a new cluster's files: the owner's, the CAS's, each seat's and an administrator's.
    ///
    /// Nothing is written if the plan is unsound or any of the files exists.
    pub fn create(path: &Path, plan: Plan, entropy: &mut Entropy) -> Result<Self, ConfigError> {
        let files = Self::files(plan.seats.iter().map(|(name, _)| name));
        if let Some(taken) = files.iter().map(|file| path.join(file)).find(|file| file.exists()) {
            return Err(Problem::Exists.at(&taken));
        }
        let key = entropy.secret();
        let tokens: Vec<Secret> = plan.seats.iter().map(|_| entropy.secret()).collect();
        let file = draw_up(plan, &tokens, entropy).validated(&path.join(CLUSTER))?;
        let this = Self { path: path.to_owned(), keys: Keys::new(&key), file };

        document::create(&path.join(OWNER), &OwnerFile { version: Version, key })?;
        this.file.write(&path.join(CLUSTER))?;
        document::create(&this.cas_path(), &CasFile::new(this.anchor(), this.file.cas.clone()))?;
        for (seat, token) in this.charter().seats.iter().zip(tokens) {
            this.node_file(seat, token).write(Self::node_path(path, &seat.name))?;
        }
        let admin = ADMIN.parse().expect("it is a name");
        this.client_file(admin, Access::Admin, Vec::new(), entropy).write(this.client_path())?;
        Ok(this)
    }

    /// Reads the owner's key and the cluster file.
    pub fn open(path: &Path) -> Result<Self, ConfigError> {
        let OwnerFile { version: Version, key } = document::read(&path.join(OWNER))?;
        let file = ClusterFile::read(path.join(CLUSTER))?;
        Ok(Self { path: path.to_owned(), keys: Keys::new(&key), file })
    }

    /// What creating and provisioning a cluster with `seats` writes, relative to its folder.
    pub fn files<'a>(seats: impl IntoIterator<Item = &'a Name>) -> Vec<PathBuf> {
        let nodes = seats.into_iter().map(|seat| Self::node_path(Path::new(""), seat));
        [OWNER, CLUSTER, CAS, CLIENT, AUTHORITY]
            .map(PathBuf::from)
            .into_iter()
            .chain(nodes)
            .collect()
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

    /// What the cluster file says now.
    pub fn charter(&self) -> &Charter {
        &self.file.charter
    }

    /// Where the CAS is reached.
    pub fn cas(&self) -> &Address {
        &self.file.cas
    }

    /// What every party pins.
    pub fn anchor(&self) -> Anchor {
        Anchor { owner: self.keys.verify_key(), cluster: self.charter().cluster }
    }

    /// The authority that was recorded, if any.
    pub fn authority(&self) -> Result<Option<VerifyKey>, ConfigError> {
        Ok(self.authority_file()?.map(|file| file.authority))
    }

    /// The serial of that authority, which is zero until it is replaced.
    pub fn authority_serial(&self) -> Result<u64, ConfigError> {
        Ok(self.authority_file()?.map_or(0, |file| file.serial))
    }

    /// Makes the administrator's client file, and all that are issued later, refuse every
    /// authority before that of `grant`. It never goes back to an earlier one.
    pub fn record_rotation(&self, grant: &Grant) -> Result<(), ConfigError> {
        let &Grant { authority, serial, .. } = grant;
        if serial < self.authority_serial()? {
            return Ok(());
        }
        // The record comes last, so that it stands for both.
        let path = self.client_path();
        if let Some(client) = if_present(ClientFile::read(&path))?
            && client.anchor() == self.anchor()
            && client.authority() < serial
        {
            document::replace(&path, &client.with_authority(serial))?;
        }
        let record = AuthorityFile { version: Version, authority, serial };
        document::replace(&self.path.join(AUTHORITY), &record)
    }

    /// Durably makes `authority` the cluster's only one. Call it before granting anything.
    ///
    /// Recording the same key again succeeds, so that an interrupted provisioning can finish.
    pub fn record_authority(&self, authority: VerifyKey) -> Result<(), ConfigError> {
        let path = self.path.join(AUTHORITY);
        match document::create(&path, &AuthorityFile { version: Version, authority, serial: 0 }) {
            Err(ConfigError { problem: Problem::Exists, .. }) => match self.authority()? {
                Some(recorded) if recorded == authority => Ok(()),
                _ => Err(Problem::Provisioned.at(&path)),
            },
            outcome => outcome,
        }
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
        let serial = self.authority_serial()?;
        match document::create(&record, &IssuedFile { version: Version }) {
            Err(ConfigError { problem: Problem::Exists, .. }) => return Err(issued()),
            outcome => outcome?,
        }
        let file = self.client_file(name.clone(), access, prefix.to_vec(), entropy);
        let file = file.with_authority(serial);
        if let Err(error) = file.write(out) {
            // Nobody holds the credential, so its name is free. A record that stays is harmless.
            std::fs::remove_file(record).ok();
            return Err(error);
        }
        Ok(file)
    }

    fn authority_file(&self) -> Result<Option<AuthorityFile>, ConfigError> {
        if_present(document::read(&self.path.join(AUTHORITY)))
    }

    fn client_file(
        &self,
        name: Name,
        access: Access,
        prefix: Vec<u8>,
        entropy: &mut Entropy,
    ) -> ClientFile {
        let (secret, anchor) = (entropy.secret(), self.anchor());
        let key = Keys::new(&secret).link_key();
        let credential = Credential { cluster: anchor.cluster, name, key, access, prefix };
        let seats = self.charter().seats.iter().map(|seat| seat.address.clone()).collect();
        ClientFile::new(anchor, secret, self.keys.sign(&credential), seats)
    }

    fn node_file(&self, seat: &Seat, token: Secret) -> NodeFile {
        let others = self.charter().seats.iter().filter(|other| other.name != seat.name);
        NodeFile {
            anchor: self.anchor(),
            seat: seat.name.clone(),
            token,
            listen: seat.address.clone(),
            cas: Some(self.file.cas.clone()),
            seats: others.map(|other| other.address.clone()).collect(),
        }
    }
}

fn if_present<T>(read: Result<T, ConfigError>) -> Result<Option<T>, ConfigError> {
    match read {
        Err(ConfigError { problem: Problem::Missing, .. }) => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn draw_up(plan: Plan, tokens: &[Secret], entropy: &mut Entropy) -> ClusterFile {
    let seats = (plan.seats.into_iter().zip(tokens)).map(|((name, address), token)| Seat {
        name,
        address,
        token: token.commitment(),
    });
    let charter = Charter {
        cluster: ClusterId(entropy.secret().commitment()),
        protocol: plan.protocol,
        protection: plan.protection,
        capacity_bytes: plan.capacity_bytes,
        election_timeout_ms: plan.election_timeout_ms,
        lease_drift_percent: plan.lease_drift_percent,
        policy: plan.policy,
        seats: seats.collect(),
    };
    ClusterFile { charter, cas: plan.cas }
}
