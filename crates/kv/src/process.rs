//! What a command that keeps running needs of its process.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use recipe_attest::{Attester, Simulated, Tee};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::exit::{Failure, Outcome};
use crate::output;

/// Notes SIGTERM and SIGINT, which then no longer end the process.
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub fn catch() -> Self {
        let flag = Arc::new(AtomicBool::new(false));
        for signal in [SIGTERM, SIGINT] {
            signal_hook::flag::register(signal, Arc::clone(&flag)).expect("both can be caught");
        }
        Self(flag)
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Sends events of `level` and above to standard error.
pub fn start_logging(level: tracing::Level) {
    let subscriber = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(level);
    subscriber.with_target(false).log_internal_errors(false).init();
}

/// The source of this process's evidence.
pub fn attester() -> Outcome<Box<dyn Attester>> {
    output::warn_of(Tee::Simulated);
    Ok(Box::new(measure_self()?))
}

pub fn measure_self() -> Outcome<Simulated> {
    Simulated::of_this_process()
        .map_err(|error| Failure::usage(format!("cannot measure this executable: {error}")))
}

pub fn loop_failed(error: io::Error) -> Failure {
    Failure::unavailable(format!("the event loop failed: {error}"))
}
