//! The steps by which an owner recovers the cluster that a folder holds.

use std::fs;
use std::path::Path;
use std::process::ExitStatus;
use std::thread::sleep;
use std::time::{Duration, Instant};

use recipe_config::OwnerDir;

use crate::child::{self, Process};
use crate::genesis::{self, OWNER_LOG};
use crate::network::Network;
use crate::settings::Place;
use crate::{Error, Replica, Settings};

const POLL: Duration = Duration::from_millis(2);
/// Replicas also end when a recovery is called off, and then the owner has the better account.
const ACCOUNT_PATIENCE: Duration = Duration::from_secs(2);

/// The seats that the cluster file has now.
pub fn places(owner: &OwnerDir) -> Vec<Place> {
    let place = |seat: &recipe_trust::Seat| {
        let holds =
            |&shard: &usize| owner.charters()[shard].seats.iter().any(|it| it.name == seat.name);
        Place {
            name: seat.name.clone(),
            shards: (0..owner.charters().len()).filter(holds).collect(),
        }
    };
    owner.seats().iter().map(place).collect()
}

/// Allows the chosen binary in the place of the last one, and follows any port that has moved.
pub fn revise(owner: &mut OwnerDir, settings: &Settings, network: &Network) -> Result<(), Error> {
    let policy = genesis::policy(settings)?;
    if policy.allow != owner.charter().policy.allow {
        owner.record_policy(&policy)?;
    }
    let seats = (0..owner.seats().len()).map(|seat| network.address(seat)).collect();
    Ok(owner.relocate(network.cas(), seats)?)
}

/// Runs `recipe recover` to its end, and returns its warnings.
pub fn recover(
    dir: &Path,
    settings: &Settings,
    replicas: &[Replica],
    accepts_loss: bool,
) -> Result<Vec<String>, Error> {
    let (mut command, log) = (genesis::command(settings, "recover"), dir.join(OWNER_LOG));
    command.arg("--dir").arg(dir).args(accepts_loss.then_some("--accept-loss"));
    fs::write(&log, "").map_err(Error::at(&log))?;
    let mut owner =
        Process(child::spawn_logged(&mut command, &log).map_err(Error::at(&settings.binary))?);
    if !await_exit(&mut owner, replicas)?.success() {
        return Err(Error::Recovery(child::last_words(&log)));
    }
    let text = fs::read_to_string(&log).map_err(Error::at(&log))?;
    Ok(text.lines().filter(|line| line.starts_with("warning: ")).map(str::to_owned).collect())
}

fn await_exit(owner: &mut Process, replicas: &[Replica]) -> Result<ExitStatus, Error> {
    let mut failure: Option<(Error, Instant)> = None;
    loop {
        if let Ok(Some(status)) = owner.0.try_wait() {
            return Ok(status);
        }
        failure = failure
            .or_else(|| replicas.iter().find_map(Replica::take_failure).zip(Some(Instant::now())));
        if let Some((error, _)) = failure.take_if(|(_, since)| since.elapsed() >= ACCOUNT_PATIENCE)
        {
            return Err(error);
        }
        sleep(POLL);
    }
}
