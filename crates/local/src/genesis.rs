//! The steps by which an owner brings a cluster into being.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use recipe_attest::{Policy, Simulated};
use recipe_config::{NodeFile, OwnerDir, Plan};
use recipe_shield::Entropy;
use recipe_trust::Name;
use ring::digest::{SHA256, digest};

use crate::child::{self, Process};
use crate::network::Network;
use crate::settings::Place;
use crate::{Error, Replica, Settings};

const CAS_LOG: &str = "cas.log";
pub const OWNER_LOG: &str = "owner.log";
const POLL: Duration = Duration::from_millis(2);

/// Everything that a cluster makes, relative to its folder. A folder comes after what it holds.
pub fn files(places: &[Place], shards: usize) -> Vec<PathBuf> {
    let seats = places.iter().map(|place| &place.name);
    let replicas = (places.iter())
        .flat_map(|place| Replica::files(&replica_dir(Path::new(""), &place.name), &place.shards));
    let logs = [CAS_LOG, OWNER_LOG].map(PathBuf::from);
    OwnerDir::files(seats, shards).into_iter().chain(logs).chain(replicas).collect()
}

/// Does what `recipe init` does, for a policy that allows the chosen binary.
pub fn init(
    dir: &Path,
    settings: &Settings,
    places: &[Place],
    network: &Network,
) -> Result<OwnerDir, Error> {
    let seats = places.iter().enumerate();
    let plan = Plan {
        durability: settings.durability,
        protocol: settings.protocol.clone(),
        protection: settings.protection,
        capacity_bytes: settings.capacity_bytes,
        election_timeout_ms: settings.election_timeout_ms,
        lease_drift_percent: settings.lease_drift_percent,
        policy: policy(settings)?,
        cas: network.cas(),
        seats: seats.map(|(index, place)| (place.name.clone(), network.address(index))).collect(),
        spread: settings.spread(),
    };
    Ok(OwnerDir::create(dir, plan, &mut Entropy::from_system())?)
}

pub fn policy(settings: &Settings) -> Result<Policy, Error> {
    let image = fs::read(&settings.binary).map_err(Error::at(&settings.binary))?;
    let measurement = digest(&SHA256, &image).as_ref().try_into().expect("SHA-256 has 32 bytes");
    Ok(Policy::allowing([Simulated::claiming(measurement).build()]))
}

pub fn start_cas(dir: &Path, settings: &Settings, owner: &OwnerDir) -> Result<Process, Error> {
    let mut cas = server(settings, "cas");
    let spawned =
        child::spawn_logged(cas.arg("--config").arg(owner.cas_path()), &dir.join(CAS_LOG));
    spawned.map(Process).map_err(Error::at(&settings.binary))
}

/// Starts the CAS and provisions it. Returns the CAS, which then waits for the replicas.
pub fn provision(dir: &Path, settings: &Settings, owner: &OwnerDir) -> Result<Process, Error> {
    let spawn = |command: &mut Command, log| {
        let spawned = child::spawn_logged(command, &dir.join(log));
        spawned.map(Process).map_err(Error::at(&settings.binary))
    };
    let failure = |who: &str, log| Error::Process {
        who: who.to_owned(),
        why: child::last_words(&dir.join(log)),
    };
    let mut cas = start_cas(dir, settings, owner)?;
    let mut owner = spawn(command(settings, "provision").arg("--dir").arg(dir), OWNER_LOG)?;
    // `provision` has a deadline of its own.
    loop {
        match (cas.0.try_wait(), owner.0.try_wait()) {
            (Ok(None), Ok(None)) => sleep(POLL),
            (Ok(None), Ok(Some(status))) if status.success() => return Ok(cas),
            (Ok(None), _) => return Err(failure("provisioning", OWNER_LOG)),
            _ => return Err(failure("the CAS", CAS_LOG)),
        }
    }
}

/// Starts a replica for each seat.
pub fn seat(
    dir: &Path,
    settings: &Settings,
    places: Vec<Place>,
    network: &Network,
) -> Result<Vec<Replica>, Error> {
    let start = |(index, place): (usize, Place)| {
        let own = replica_dir(dir, &place.name);
        let mut node = server(settings, "node");
        node.arg("--config").arg(OwnerDir::node_path(dir, &place.name)).args(network.flags(index));
        // A seat that was added by hand has its data where its own file says.
        let file = OwnerDir::node_path(dir, &place.name);
        if NodeFile::read(&file)?
            .data
            .is_some_and(|data| !file.with_file_name("").join(data).exists())
        {
            node.arg("--data").arg(Replica::data_in(&own));
        }
        if !settings.busy_poll.is_zero() {
            node.arg(format!("--busy-poll-us={}", settings.busy_poll.as_micros()));
        }
        if settings.host_memory_files {
            node.arg("--host-memory").arg(Replica::host_memory_in(&own));
        }
        let metrics = network.metrics(index);
        node.arg(format!("--metrics={metrics}"));
        let address = network.address(index).of_shard(place.shards[0]).expect("it was claimed");
        Replica::spawn(place, address, metrics, own.clone(), node, settings.restarts)
            .map_err(Error::at(&own))
    };
    places.into_iter().enumerate().map(start).collect()
}

pub fn command(settings: &Settings, name: &str) -> Command {
    let mut command = child::command(&settings.binary);
    command.arg(name).arg(format!("--transport={}", settings.transport));
    command
}

/// The policy allows only the simulated TEE, whatever this machine has.
fn server(settings: &Settings, name: &str) -> Command {
    let mut server = command(settings, name);
    server.arg("--tee=simulated");
    server
}

fn replica_dir(dir: &Path, seat: &Name) -> PathBuf {
    dir.join("replicas").join(seat.as_str())
}
