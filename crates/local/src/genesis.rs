//! The steps by which an owner brings a cluster into being.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use recipe_attest::{Policy, Simulated};
use recipe_config::{OwnerDir, Plan};
use recipe_shield::Entropy;
use recipe_trust::Name;
use ring::digest::{SHA256, digest};

use crate::child::{self, Process};
use crate::network::Network;
use crate::settings::Place;
use crate::{Error, Replica, Settings};

const CAS_LOG: &str = "cas.log";
const PROVISION_LOG: &str = "provision.log";
const POLL: Duration = Duration::from_millis(2);

/// Everything that a cluster makes, relative to its folder. A folder comes after what it holds.
pub fn files(places: &[Place], shards: usize) -> Vec<PathBuf> {
    let seats = places.iter().map(|place| &place.name);
    let replicas = (places.iter())
        .flat_map(|place| Replica::files(&replica_dir(Path::new(""), &place.name), &place.shards));
    let logs = [CAS_LOG, PROVISION_LOG].map(PathBuf::from);
    OwnerDir::files(seats, shards).into_iter().chain(logs).chain(replicas).collect()
}

/// Does what `recipe init` does, for a policy that allows the chosen binary.
pub fn init(
    dir: &Path,
    settings: &Settings,
    places: &[Place],
    network: &Network,
) -> Result<OwnerDir, Error> {
    let image = fs::read(&settings.binary).map_err(Error::at(&settings.binary))?;
    let measurement = digest(&SHA256, &image).as_ref().try_into().expect("SHA-256 has 32 bytes");
    let seats = places.iter().enumerate();
    let plan = Plan {
        protocol: settings.protocol.clone(),
        protection: settings.protection,
        capacity_bytes: settings.capacity_bytes,
        election_timeout_ms: settings.election_timeout_ms,
        lease_drift_percent: settings.lease_drift_percent,
        policy: Policy::allowing([Simulated::claiming(measurement).build()]),
        cas: network.cas.address(),
        seats: seats.map(|(index, place)| (place.name.clone(), network.address(index))).collect(),
        spread: settings.spread(),
    };
    Ok(OwnerDir::create(dir, plan, &mut Entropy::from_system())?)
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
    let mut cas = spawn(server(settings, "cas").arg("--config").arg(owner.cas_path()), CAS_LOG)?;
    let mut owner = spawn(command(settings, "provision").arg("--dir").arg(dir), PROVISION_LOG)?;
    // `provision` has a deadline of its own.
    loop {
        match (cas.0.try_wait(), owner.0.try_wait()) {
            (Ok(None), Ok(None)) => sleep(POLL),
            (Ok(None), Ok(Some(status))) if status.success() => return Ok(cas),
            (Ok(None), _) => return Err(failure("provisioning", PROVISION_LOG)),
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
        if settings.host_memory_files {
            node.arg("--host-memory").arg(Replica::host_memory_in(&own));
        }
        let address = network.address(index).of_shard(place.shards[0]).expect("it was claimed");
        Replica::spawn(place, address, own.clone(), node, settings.restarts)
            .map_err(Error::at(&own))
    };
    places.into_iter().enumerate().map(start).collect()
}

fn command(settings: &Settings, name: &str) -> Command {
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
