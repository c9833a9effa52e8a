//! A run: load and faults together, then a calm in which the cluster must work.

use std::thread::{self, sleep};
use std::time::Duration;
use std::{io, panic};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_local::{Cluster, tag_in};
use recipe_sim::Violation;

use crate::caller::Repertoire;
use crate::monitor::Monitor;
use crate::nemesis::{Halt, Nemesis, PATIENCE};
use crate::report::Observations;
use crate::workload::Workload;
use crate::{Report, Strike};

/// One client for each. The impatient leave outcomes unknown, and the others retry across failover.
const CLIENT_TIMEOUTS_MS: [u64; 4] = [200, 600, 2000, 4000];
/// On each shard, so that one that is down leaves the others their load.
const THREADS_PER_CLIENT: usize = 2;
/// Keeps the history small, and leaves the processor to the replicas.
const THINK_US_MAX: u64 = 6000;

/// How a run goes, and who hears of it.
pub struct Settings<'a> {
    /// For how long new faults begin.
    pub length: Duration,
    /// Decides the order of the faults and the mix of calls. Timing still differs between runs.
    pub seed: u64,
    /// Is told of each fault.
    pub on_strike: &'a (dyn Fn(Strike) + Sync),
    /// Is asked between faults whether to give up.
    pub is_interrupted: &'a (dyn Fn() -> bool + Sync),
}

/// Why a run has no verdict.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The cluster did not serve even before the first fault.
    #[error(transparent)]
    Client(#[from] recipe_client::Error),
    /// A replica's host memory or log is out of reach.
    #[error("cannot use a replica's files: {0}")]
    File(#[from] io::Error),
    /// [`Settings::is_interrupted`] said so.
    #[error("interrupted")]
    Interrupted,
}

/// Harms `cluster` under load, and judges what became of it.
///
/// The cluster must be new and have at least three replicas of each shard, with relays, restarts
/// and files for host memory.
pub fn run(cluster: &Cluster, settings: &Settings<'_>) -> Result<Report, Error> {
    let charters = cluster.owner().charters();
    assert!(
        charters.iter().all(|shard| shard.seats.len() >= 3),
        "a smaller shard has no minority to lose"
    );
    let config = Config::load(cluster.client_path())?.timeout(PATIENCE);
    let connect = || Client::connect(config.clone());
    let clients = CLIENT_TIMEOUTS_MS.iter().map(|_| connect()).collect::<Result<Vec<_>, _>>()?;
    let repertoire = Repertoire::probe(&clients[0])?;
    let workload = |shard| Workload::new(repertoire, tag_in(&clients[0], shard));
    let workloads: Vec<_> = (0..charters.len()).map(workload).collect();
    let mut nemesis = Nemesis::new(cluster, settings, Monitor::new(cluster, &connect()?)?);

    let stall = match under_load(&workloads, &clients, settings.seed, || nemesis.run()) {
        Err(Halt::Failed(error)) => return Err(error),
        Err(Halt::Stuck) => Some("the cluster did not return to health"),
        Ok(()) => workloads.iter().find_map(|workload| find_stall(workload, &clients)),
    };
    nemesis.monitor.refresh();
    let (histories, corruptions): (_, Vec<_>) = workloads.into_iter().map(Workload::finish).unzip();
    let mut violations = nemesis.eavesdropper.findings()?;
    violations.extend(corruptions.into_iter().flatten().chain(stall.map(Violation::NoProgress)));
    let observations = Observations {
        histories,
        violations,
        injected: nemesis.injected,
        caught: nemesis.monitor.totals(),
        traffic_bytes: nemesis.eavesdropper.traffic_bytes,
    };
    Ok(observations.judge())
}

/// Keeps every client busy for as long as `harm` takes.
fn under_load<T: Send>(
    workloads: &[Workload],
    clients: &[Client],
    seed: u64,
    harm: impl FnOnce() -> T + Send,
) -> T {
    let timeouts = CLIENT_TIMEOUTS_MS.map(Duration::from_millis);
    let callers = clients.iter().zip(timeouts).cycle().take(THREADS_PER_CLIENT * clients.len());
    let callers =
        workloads.iter().flat_map(|load| callers.clone().map(move |caller| (load, caller)));
    let think_us_max = THINK_US_MAX * workloads.len() as u64;
    thread::scope(|outer| {
        let harm = outer.spawn(harm);
        thread::scope(|inner| {
            for ((workload, (client, timeout)), stream) in callers.zip(1..) {
                let (client, harm) = (client.with_timeout(timeout), &harm);
                let mut rng = ChaCha8Rng::seed_from_u64(seed);
                rng.set_stream(stream);
                inner.spawn(move || {
                    while !harm.is_finished() {
                        workload.step(&client, &mut rng);
                        sleep(Duration::from_micros(rng.random_range(0..think_us_max)));
                    }
                });
            }
        });
        harm.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}

/// The last reads also show the checker any write that was lost.
fn find_stall(workload: &Workload, clients: &[Client]) -> Option<&'static str> {
    if !clients.iter().all(|client| workload.write_afresh(client)) {
        return Some("a client could not write once the faults had stopped");
    }
    (!workload.read_all(&clients[0]))
        .then_some("a key could not be read once the faults had stopped")
}
