//! The load generator of Recipe. Internal: not a stable API.
//!
//! It writes every key once, warms up, and then measures a closed loop in the style of YCSB,
//! through the public client. It checks every value that it reads, so nothing else may write keys
//! under `bench/` while it runs.

mod ledger;
mod report;
mod run;
mod settings;
mod value;
mod workload;

pub use report::Report;
pub use run::{Error, Phase, Progress, run};
pub use settings::{InvalidSetting, Settings};
