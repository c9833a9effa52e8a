//! The run itself: one task for each operation in flight, all on the calling thread.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use recipe_client::{Client, Config, Entry};
use tokio::task::JoinSet;

use crate::ledger::{Ledger, Operation};
use crate::report::Tally;
use crate::workload::{Workload, key_name};
use crate::{InvalidSetting, Report, Settings, value};

const WARM_UP_MAX: Duration = Duration::from_secs(1);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// Tasks run between two looks at the sockets. Tokio's 61 spends system calls on finding nothing.
const EVENT_INTERVAL: u32 = 1024;

/// Why there was nothing to measure.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A setting is out of range.
    #[error(transparent)]
    Settings(#[from] InvalidSetting),
    /// The system refused what a runtime needs.
    #[error("cannot start the load generator: {0}")]
    Runtime(std::io::Error),
    /// The cluster could not be reached, or did not take the keys.
    #[error(transparent)]
    Client(#[from] recipe_client::Error),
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
    mut on_progress: impl FnMut(Progress),
) -> Result<Report, Error> {
    settings.validate()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .event_interval(EVENT_INTERVAL)
        .enable_all()
        .build()
        .map_err(Error::Runtime)?;
    runtime.block_on(async {
        // One connection makes every call, so even its sequential reads owe the ledger's checks.
        let client = Client::connect(config).await?.with_consistency(settings.consistency);
        let bench = Arc::new(Bench::new(client, *settings));
        let loaders = (0..settings.in_flight).map(|_| bench.clone().load());
        for outcome in supervise(loaders, || on_progress(bench.loading_progress())).await {
            outcome?;
        }
        let schedule = Schedule::starting_now(settings);
        let workers = (0..settings.in_flight).map(|_| bench.clone().work(schedule.window()));
        supervise(workers, || on_progress(schedule.progress(bench.books().tally.operations())))
            .await;
        Ok(bench.books().tally.report(*settings))
    })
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
}

impl Schedule {
    fn starting_now(settings: &Settings) -> Self {
        let length = Duration::from_secs_f64(settings.seconds);
        Self { started: Instant::now(), warm_up: WARM_UP_MAX.min(length / 5), length }
    }

    /// An operation counts if it ends in this time.
    fn window(&self) -> Range<Instant> {
        self.started + self.warm_up..self.started + self.warm_up + self.length
    }

    fn progress(&self, operations: u64) -> Progress {
        let elapsed = self.started.elapsed();
        let (phase, fraction) = match elapsed.checked_sub(self.warm_up) {
            None => (Phase::WarmingUp, elapsed.div_duration_f64(self.warm_up)),
            Some(measured) => (Phase::Measuring, measured.div_duration_f64(self.length).min(1.0)),
        };
        Progress { phase, fraction, operations }
    }
}

struct Bench {
    client: Client,
    settings: Settings,
    /// Never contended. It lets the tasks be ordinary ones: a `LocalSet` would hand the thread to
    /// the client after every few dozen of them, and so cut its requests short.
    books: Mutex<Books>,
}

struct Books {
    unloaded: Range<usize>,
    workload: Workload,
    ledger: Ledger,
    tally: Tally,
}

enum Answer {
    Found(Option<Entry>),
    Written(u64),
}

impl Bench {
    fn new(client: Client, settings: Settings) -> Self {
        let books = Books {
            unloaded: 0..settings.keys,
            workload: Workload::new(&settings),
            ledger: Ledger::new(&settings),
            tally: Tally::new(),
        };
        Self { client, settings, books: Mutex::new(books) }
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().expect("a task that panics ends the run")
    }

    fn loading_progress(&self) -> Progress {
        let fraction = self.books().unloaded.start as f64 / self.settings.keys as f64;
        Progress { phase: Phase::Loading, fraction, operations: 0 }
    }

    /// Writes keys until none is left. A failure leaves the other loaders none either.
    async fn load(self: Arc<Self>) -> Result<(), recipe_client::Error> {
        let mut value = vec![0; self.settings.value_size];
        loop {
            let Some(write) = self.books().begin_load() else { return Ok(()) };
            let answer = self.perform(write, &mut value).await;
            let mut books = self.books();
            let answer = answer.inspect_err(|_| books.unloaded.end = 0)?;
            books.check(write, Ok(answer));
        }
    }

    /// One operation's end is the next one's start, so each costs one look at the clock.
    async fn work(self: Arc<Self>, window: Range<Instant>) {
        let mut value = vec![0; self.settings.value_size];
        let mut began = Instant::now();
        let mut operation = self.books().begin();
        while began < window.end {
            let answer = self.perform(operation, &mut value).await;
            let ended = Instant::now();
            let mut books = self.books();
            if books.check(operation, answer) && window.contains(&ended) {
                books.tally.succeed(ended - began);
            }
            (operation, began) = (books.begin(), ended);
        }
    }

    async fn perform(
        &self,
        operation: Operation,
        value: &mut [u8],
    ) -> Result<Answer, recipe_client::Error> {
        let name = key_name(operation.key);
        match operation.stamp {
            None => self.client.get(name).await.map(Answer::Found),
            Some(stamp) => {
                value::fill(value, operation.key, stamp);
                self.client.put(name, value).await.map(Answer::Written)
            }
        }
    }
}

impl Books {
    fn begin_load(&mut self) -> Option<Operation> {
        self.unloaded.next().map(|key| self.ledger.begin_write(key))
    }

    fn begin(&mut self) -> Operation {
        let key = self.workload.next_key();
        if self.workload.next_is_read() {
            self.ledger.begin_read(key)
        } else {
            self.ledger.begin_write(key)
        }
    }

    /// Returns whether the operation succeeded with a right answer, and else counts an error.
    fn check(
        &mut self,
        operation: Operation,
        answer: Result<Answer, recipe_client::Error>,
    ) -> bool {
        let verdict = match answer {
            Ok(Answer::Found(entry)) => {
                let found = entry.as_ref().map(|entry| (entry.version(), entry.value()));
                self.ledger.end_read(operation, found)
            }
            Ok(Answer::Written(version)) => self.ledger.end_write(operation, version),
            Err(error) => {
                self.tally.fail(error);
                return false;
            }
        };
        verdict.map_err(|violation| self.tally.fail(violation)).is_ok()
    }
}
