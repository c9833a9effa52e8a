//! The load generator of Recipe. Internal: not a stable API.
//!
//! It writes every key once, warms up, and then measures a closed or an open loop in the style of
//! YCSB, on Recipe or any other [`Store`]. It checks every value that it reads, so nothing else may
//! write keys under `bench/` while it runs.

mod books;
mod ledger;
mod mix;
pub mod net;
mod pace;
mod properties;
mod report;
mod run;
mod settings;
mod store;
mod tasks;
mod value;
mod workload;
mod ycsb;

pub use mix::Mix;
pub use report::Report;
pub use run::{Error, Phase, Progress, run, run_on};
pub use settings::{Distribution, InvalidSetting, Settings};
pub use store::{Found, Span, Store};
pub use workload::KEY_BYTES;
pub use ycsb::{InvalidWorkload, Ycsb};
