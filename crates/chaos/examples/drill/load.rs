//! The load of `recipe bench`, kept up for as long as this process lives.

use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use recipe_bench::{Error, Phase, Settings};
use recipe_client::Config;

/// Longer than any drill.
const SECONDS: f64 = 24.0 * 3600.0;

/// How many operations had been acknowledged, and found right, at a moment.
#[derive(Clone, Copy)]
pub struct Mark {
    pub at: Instant,
    pub operations: u64,
}

impl Mark {
    pub fn rate_since(self, earlier: Self) -> f64 {
        (self.operations - earlier.operations) as f64 / (self.at - earlier.at).as_secs_f64()
    }
}

pub struct Load(Receiver<Result<Mark, Error>>);

impl Load {
    /// Starts to write every key, and then to run the load.
    pub fn start(config: Config, settings: Settings) -> Self {
        let (sender, marks) = mpsc::channel();
        thread::spawn(move || {
            let settings = Settings { seconds: SECONDS, ..settings };
            let outcome = recipe_bench::run(config, &settings, |progress| {
                if progress.phase == Phase::Measuring {
                    sender
                        .send(Ok(Mark { at: Instant::now(), operations: progress.operations }))
                        .ok();
                }
            });
            outcome.map_err(|error| sender.send(Err(error))).ok();
        });
        Self(marks)
    }

    /// Waits for the next mark. They come ten times a second, once the keys are written.
    pub fn mark(&self) -> Result<Mark> {
        self.mark_after(Duration::ZERO)
    }

    pub fn mark_after(&self, delay: Duration) -> Result<Mark> {
        let due = Instant::now() + delay;
        loop {
            let mark = self.0.recv()??;
            if mark.at >= due {
                return Ok(mark);
            }
        }
    }
}
