//! Faults on a cluster of real processes, and the verdict on them. Internal: not a stable API.
//!
//! [`run`] loads a local cluster through the public client while it harms the processes, links and
//! host memory. The simulator's checker then judges what the clients saw.

mod caller;
mod eavesdropper;
mod fault;
mod memory;
mod minority;
mod monitor;
mod nemesis;
mod report;
mod run;
mod ways;
mod workload;

pub use fault::{Fault, Strike};
pub use report::{Operations, Report, Verdict};
pub use run::{Error, Settings, run};
