//! A thread for each shard of a server. They start together and end together.

use std::panic;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::{self, sleep};
use std::time::Duration;

use crate::exit::{Failure, Outcome};

const POLL: Duration = Duration::from_millis(1);

/// What the threads know of each other.
pub struct Crew {
    size: usize,
    ready: AtomicUsize,
    idle: AtomicUsize,
    is_ending: AtomicBool,
}

impl Crew {
    /// Runs `work` on each numbered shard's job, and returns the first failure.
    ///
    /// The first job keeps the calling thread, so a lone shard needs no other.
    pub fn run<T: Send>(
        jobs: Vec<(usize, T)>,
        work: impl Fn(&Self, T) -> Outcome + Sync,
    ) -> Outcome {
        let (ready, idle, is_ending) = Default::default();
        let crew = Self { size: jobs.len(), ready, idle, is_ending };
        let is_labelled = !matches!(jobs[..], [(0, _)]);
        let shift = |(shard, job)| {
            let _label = is_labelled.then(|| tracing::error_span!("shard", n = shard).entered());
            let _end = EndOnDrop(&crew);
            work(&crew, job).map_err(|failure| failure.in_shard(is_labelled.then_some(shard)))
        };
        thread::scope(|scope| {
            let (mut jobs, _end) = (jobs.into_iter(), EndOnDrop(&crew));
            let first = jobs.next().expect("a server has a shard");
            let spawn = |job: (usize, T)| {
                let thread = thread::Builder::new().name(format!("shard {}", job.0));
                thread.spawn_scoped(scope, || shift(job))
            };
            let others = (jobs.map(spawn).collect::<Result<Vec<_>, _>>())
                .map_err(|error| Failure::usage(format!("cannot start a thread: {error}")))?;
            others.into_iter().fold(shift(first), |outcome, thread| {
                outcome.and(thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)))
            })
        })
    }

    /// Waits until every thread has called this. Returns false if one ended instead.
    pub fn muster(&self) -> bool {
        self.ready.fetch_add(1, Ordering::Relaxed);
        while self.ready.load(Ordering::Relaxed) < self.size && !self.is_ending() {
            sleep(POLL);
        }
        !self.is_ending()
    }

    /// Whether some thread has ended, after which the others should.
    pub fn is_ending(&self) -> bool {
        self.is_ending.load(Ordering::Relaxed)
    }

    /// Says that this thread has nothing to do. Returns whether that holds for all.
    pub fn rest(&self) -> bool {
        self.idle.fetch_add(1, Ordering::Relaxed) + 1 == self.size
    }

    /// Takes back this thread's [`Crew::rest`].
    pub fn resume(&self) {
        self.idle.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Also tells the others of a panic.
struct EndOnDrop<'a>(&'a Crew);

impl Drop for EndOnDrop<'_> {
    fn drop(&mut self) {
        self.0.is_ending.store(true, Ordering::Relaxed);
    }
}
