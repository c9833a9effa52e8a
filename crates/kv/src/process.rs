//! What a command that keeps running needs of its process.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::exit::Failure;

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

/// The UNIX time, for commands that run on a machine whose clock their user trusts.
pub fn unix_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs())
}

pub fn loop_failed(error: io::Error) -> Failure {
    Failure::unavailable(format!("the event loop failed: {error}"))
}
