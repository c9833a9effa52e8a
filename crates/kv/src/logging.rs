//! The log of a command that keeps running. It goes to standard error.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::{Args, ValueEnum};

static IS_JSON: AtomicBool = AtomicBool::new(false);

#[derive(Args)]
pub struct LogFlags {
    /// The least severe events to log: error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", env = "RECIPE_LOG", default_value = "info")]
    log: tracing::Level,
    /// How to write the log; json is one object a line
    #[arg(long, value_name = "FORMAT", env = "RECIPE_LOG_FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl LogFlags {
    pub fn start(&self) {
        let log = tracing_subscriber::fmt().with_writer(io::stderr).with_max_level(self.log);
        let log = log.with_target(false).log_internal_errors(false);
        match self.log_format {
            Format::Text => log.init(),
            Format::Json => {
                log.json().flatten_event(true).with_span_list(false).init();
                IS_JSON.store(true, Ordering::Relaxed);
            }
        }
    }
}

/// Whether all that goes to standard error must go through the log, lest it break a parser.
pub fn is_json() -> bool {
    IS_JSON.load(Ordering::Relaxed)
}
