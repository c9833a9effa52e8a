//! The run itself: one task for each operation in flight, all on the calling thread.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use recipe_client::{Client, Config};
use tokio::task::JoinSet;

use crate::pace::Pace;
use crate::tasks::Bench;
use crate::{InvalidSetting, Report, Settings, Store};

const WARM_UP_MAX: Duration = Duration::from_secs(1);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Tasks run between two looks at the sockets. Tokio's 61 spends system calls on finding nothing.
const EVENT_INTERVAL: u32 = 1024;
/// Keys are loaded this many at a time even for a load of few in flight, if they fit in
/// [`LOADING_BYTES_MAX`].
const LOADERS: usize = 256;
const LOADING_BYTES_MAX: usize = 1 << 20;

/// Why there was nothing to measure.
#[derive(Debug, thiserror::Error)]
pub enum Error<E = recipe_client::Error> {
    /// A setting is out of range.
    #[error(transparent)]
    Settings(#[from] InvalidSetting),
    /// The system refused what a runtime needs.
    #[error("cannot start the load generator: {0}")]
    Runtime(io::Error),
    /// The store could not be reached, or did not take the keys.
    #[error(transparent)]
    Client(E),
}

/// A part of a run. They follow each other in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Every key is written once.
    Loading,
    /// The load runs and does not count.
    WarmingUp,
    /// The load counts.
    Measuring,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// What it is doing.
    pub phase: Phase,
    /// How much of the phase is done, from 0 to 1.
    pub fraction: f64,
    /// How many operations have counted so far.
    pub operations: u64,
}

/// Puts the load on the cluster, and calls `on_progress` about ten times a second.
///
/// It blocks, on a runtime of its own. Once the keys are loaded, a failure does not end the run: it
/// is counted in the report.
pub fn run(
    config: Config,
    settings: &Settings,
    on_progress: impl FnMut(Progress),
) -> Result<Report, Error> {
    // One connection makes every call, so even its sequential reads owe the ledger's checks.
    let connect =
        async { Ok(Client::connect(config).await?.with_consistency(settings.consistency)) };
    run_on(connect, settings, on_progress)
}

/// Like [`run`], on the store that `connect` reaches.
pub fn run_on<S: Store>(
    connect: impl Future<Output = Result<S, S::Error>>,
    settings: &Settings,
    mut on_progress: impl FnMut(Progress),
) -> Result<Report, Error<S::Error>> {
    settings.validate()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .event_interval(EVENT_INTERVAL)
        .enable_all()
        .build()
        .map_err(Error::Runtime)?;
    runtime.block_on(async {
        let bench = Arc::new(Bench::new(connect.await.map_err(Error::Client)?, settings));
        load(&bench, settings, &mut on_progress).await.map_err(Error::Client)?;
        measure(&bench, settings, on_progress).await.map_err(Error::Runtime)
    })
}

async fn load<S: Store>(
    bench: &Arc<Bench<S>>,
    settings: &Settings,
    mut on_progress: impl FnMut(Progress),
) -> Result<(), S::Error> {
    let loaders = LOADERS.min(LOADING_BYTES_MAX / settings.value_size.max(1));
    let loaders = (0..loaders.max(settings.in_flight)).map(|_| bench.clone().load());
    let tick = || {
        let fraction = bench.books().unloaded.start as f64 / settings.keys as f64;
        on_progress(Progress { phase: Phase::Loading, fraction, operations: 0 });
    };
    supervise(loaders, tick).await.into_iter().collect()
}

async fn measure<S: Store>(
    bench: &Arc<Bench<S>>,
    settings: &Settings,
    mut on_progress: impl FnMut(Progress),
) -> io::Result<Report> {
    let schedule = Schedule::starting_now(settings);
    let tasks = (0..settings.in_flight).map(|_| bench.clone());
    let tick = || {
        let operations = bench.books().tally.operations();
        on_progress(schedule.progress(operations));
    };
    let mut backlog = 0;
    if let Some(rate) = settings.rate {
        let pace = Arc::new(Pace::new(schedule.started, rate)?);
        let (keeper, end) = (pace.clone(), schedule.window().end);
        let keeper = tokio::spawn(async move {
            let kept = keeper.keep(end).await;
            keeper.stop();
            kept
        });
        supervise(tasks.map(|bench| bench.follow(pace.clone(), schedule.window())), tick).await;
        keeper.await??;
        backlog = pace.backlog();
    } else {
        supervise(tasks.map(|bench| bench.work(schedule.window())), tick).await;
    }
    let measured = schedule.window().start.elapsed().as_secs_f64();
    let seconds = settings.seconds.min(measured);
    Ok(bench.books().tally.report(Settings { seconds, ..*settings }, backlog))
}

/// Runs the tasks to their ends, and calls `tick` at the start, at intervals and at the end.
async fn supervise<T: Send + 'static>(
    tasks: impl Iterator<Item = impl Future<Output = T> + Send + 'static>,
    mut tick: impl FnMut(),
) -> Vec<T> {
    let mut all = std::pin::pin!(tasks.collect::<JoinSet<T>>().join_all());
    loop {
        tick();
        if let Ok(outcomes) = tokio::time::timeout(PROGRESS_INTERVAL, &mut all).await {
            tick();
            return outcomes;
        }
    }
}

struct Schedule {
    started: Instant,
    warm_up: Duration,
    length: Duration,
    operation_count: Option<u64>,
}

impl Schedule {
    fn starting_now(settings: &Settings) -> Self {
        let (length, operation_count) =
            (Duration::from_secs_f64(settings.seconds), settings.operation_count);
        // Where operations are counted out, as in YCSB, all of them are measured.
        let warm_up = operation_count.map_or(WARM_UP_MAX.min(length / 5), |_| Duration::ZERO);
        Self { started: Instant::now(), warm_up, length, operation_count }
    }

    /// An operation counts if it ends in this time.
    fn window(&self) -> Range<Instant> {
        self.started + self.warm_up..self.started + self.warm_up + self.length
    }

    fn progress(&self, operations: u64) -> Progress {
        let elapsed = self.started.elapsed();
        let counted = self.operation_count.map_or(0.0, |count| operations as f64 / count as f64);
        let (phase, fraction) = match elapsed.checked_sub(self.warm_up) {
            None => (Phase::WarmingUp, elapsed.div_duration_f64(self.warm_up)),
            Some(measured) => (Phase::Measuring, measured.div_duration_f64(self.length).min(1.0)),
        };
        Progress { phase, fraction: fraction.max(counted), operations }
    }
}
