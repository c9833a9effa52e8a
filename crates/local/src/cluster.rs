//! A running cluster.

use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_config::OwnerDir;
use recipe_session::control::Status;
use tempfile::TempDir;

use crate::child::Process;
use crate::folder::Folder;
use crate::network::Network;
use crate::settings::Place;
use crate::{Error, Relay, Replica, Settings, genesis, resumption};

/// How long a start may take besides elections. It is generous, for the sake of busy machines.
const START_PATIENCE: Duration = Duration::from_secs(30);
const ATTEMPT_TIMEOUT: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(5);

/// A cluster of processes on loopback. They end when it is dropped, or when this process does.
pub struct Cluster {
    // Dropped in this order: the processes end before their ports and folder are given up.
    replicas: Vec<Replica>,
    network: Network,
    owner: OwnerDir,
    folder: Folder,
    temporary: Option<TempDir>,
    /// What the recovery warned of, if the cluster was recovered.
    warnings: Option<Vec<String>>,
    /// By shard.
    pub(crate) first_statuses: Vec<Status>,
}

impl Cluster {
    /// Recovers the cluster that `dir` holds, or else starts a new one there. Returns once each
    /// shard has answered a linearizable read and every seat is healthy.
    pub fn start(dir: &Path, settings: &Settings) -> Result<Self, Error> {
        let wanted = genesis::files(&settings.places()?, settings.shards);
        let mut folder = Folder::claim(dir, &wanted)?;
        let (mut cluster, cas) = if folder.holds_data() {
            Self::resume(folder, settings)?
        } else {
            folder.clear(&wanted)?;
            Self::found(folder, settings)?
        };
        let mut probe = Probe::new(&cluster.owner);
        cluster.first_statuses = (0..cluster.owner.charters().len())
            .map(|shard| await_service(&cluster.owner, &cluster.replicas, &mut probe, shard))
            .collect::<Result<_, _>>()?;
        drop(cas);
        cluster.folder.note_service()?;
        Ok(cluster)
    }

    fn found(folder: Folder, settings: &Settings) -> Result<(Self, Process), Error> {
        let places = settings.places()?;
        let network = Network::new(&places, settings, None).map_err(Error::Network)?;
        let owner = genesis::init(&folder.path, settings, &places, &network)?;
        let cas = genesis::provision(&folder.path, settings, &owner)?;
        Ok((Self::seat(folder, settings, places, network, owner)?, cas))
    }

    fn resume(folder: Folder, settings: &Settings) -> Result<(Self, Process), Error> {
        let mut owner = OwnerDir::open(&folder.path)?;
        let places = resumption::places(&owner);
        let network = Network::new(&places, settings, Some(&owner)).map_err(Error::Network)?;
        resumption::revise(&mut owner, settings, &network)?;
        let cas = genesis::start_cas(&folder.path, settings, &owner)?;
        let accepts_loss = settings.accepts_loss || !folder.has_served();
        let mut cluster = Self::seat(folder, settings, places, network, owner)?;
        cluster.warnings =
            Some(resumption::recover(cluster.dir(), settings, &cluster.replicas, accepts_loss)?);
        Ok((cluster, cas))
    }

    fn seat(
        folder: Folder,
        settings: &Settings,
        places: Vec<Place>,
        network: Network,
        owner: OwnerDir,
    ) -> Result<Self, Error> {
        let (replicas, first_statuses) =
            (genesis::seat(&folder.path, settings, places, &network)?, Vec::new());
        Ok(Self {
            replicas,
            network,
            owner,
            folder,
            temporary: None,
            warnings: None,
            first_statuses,
        })
    }

    /// Like [`Cluster::start`], in a folder that is removed afterwards.
    pub fn temporary(settings: &Settings) -> Result<Self, Error> {
        let dir = TempDir::with_prefix("recipe-").map_err(Error::at(&std::env::temp_dir()))?;
        let mut cluster = Self::start(dir.path(), settings)?;
        cluster.temporary = Some(dir);
        Ok(cluster)
    }

    /// Ends the processes and leaves the folder, even a temporary one. Returns its path.
    pub fn keep_dir(mut self) -> PathBuf {
        self.temporary.take().map_or_else(|| self.folder.path.clone(), TempDir::keep)
    }

    /// The owner's folder, as an absolute path.
    pub fn dir(&self) -> &Path {
        &self.folder.path
    }

    /// Whether this cluster took the place of an earlier one in its folder.
    pub fn replaced_another(&self) -> bool {
        self.folder.was_cleared
    }

    /// What the recovery warned of, if the cluster was recovered from its folder.
    pub fn recovery_warnings(&self) -> Option<&[String]> {
        self.warnings.as_deref()
    }

    /// The owner's keys and charter.
    pub fn owner(&self) -> &OwnerDir {
        &self.owner
    }

    /// The administrator's client file.
    pub fn client_path(&self) -> PathBuf {
        self.owner.client_path()
    }

    /// The replicas, in the order of their seats.
    pub fn replicas(&self) -> &[Replica] {
        &self.replicas
    }

    /// The relay through which clients reach the replica at index `to`, if there are relays.
    pub fn client_relay(&self, to: usize) -> Option<&Relay> {
        self.network.relays.get(&(None, to))
    }

    /// The relay of the links that the replica at index `from` dials to the one at `to`, if the two
    /// have a shard in common.
    pub fn peer_relay(&self, from: usize, to: usize) -> Option<&Relay> {
        self.network.relays.get(&(Some(from), to))
    }

    /// Every relay.
    pub fn relays(&self) -> impl Iterator<Item = &Relay> {
        self.network.relays.values()
    }
}

/// Asks the cluster how it is, through one connection that is made when it first can be.
pub(crate) struct Probe {
    file: PathBuf,
    client: Option<Client>,
}

impl Probe {
    pub fn new(owner: &OwnerDir) -> Self {
        Self { file: owner.client_path(), client: None }
    }

    fn client(&mut self) -> Result<&Client, recipe_client::Error> {
        let client = match self.client.take() {
            Some(client) => client,
            None => Client::connect(Config::load(&self.file)?.timeout(ATTEMPT_TIMEOUT))?,
        };
        Ok(self.client.insert(client))
    }

    pub fn status(&mut self, shard: usize) -> Result<Status, recipe_client::Error> {
        self.client()?.with_shard(shard).status()
    }

    /// Makes a linearizable read of `shard`.
    fn read(&mut self, shard: usize) -> Result<(), recipe_client::Error> {
        let client = self.client()?;
        client.get(tag_in(client, shard)).map(drop)
    }
}

/// A `{tag}` that puts each key that starts with it in `shard`.
pub fn tag_in(client: &Client, shard: usize) -> String {
    let mut tags = (0..u32::MAX).map(|number| format!("{{{number}}}"));
    tags.find(|tag| client.shard_of(tag.as_bytes()) == shard).expect("every shard has slots")
}

fn await_service(
    owner: &OwnerDir,
    replicas: &[Replica],
    probe: &mut Probe,
    shard: usize,
) -> Result<Status, Error> {
    let deadline = Instant::now() + START_PATIENCE + 4 * owner.charter().election_timeout();
    loop {
        let answer = probe.read(shard).and_then(|()| probe.status(shard));
        let obstacle = match answer {
            Ok(status) => match status.members.iter().find(|member| !member.healthy) {
                Some(member) => format!("seat {} is {}", member.seat, member.role),
                None => return Ok(status),
            },
            Err(error) => error.to_string(),
        };
        if let Some(failure) = replicas.iter().find_map(Replica::take_failure) {
            return Err(failure);
        }
        if Instant::now() >= deadline {
            return Err(Error::Timeout(obstacle));
        }
        sleep(POLL);
    }
}
