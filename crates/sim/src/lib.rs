//! A deterministic simulator over the production code, and the checkers that judge a run.
//! Internal: nothing here is a stable API.
//!
//! [`run`] draws a cluster, a workload and faults from one seed. [`World`] is the same machinery
//! for a scripted scenario. [`history`] also serves runs on real processes.

mod clock;
mod disk;
pub mod history;
mod nemesis;
mod network;
mod run;
mod spy;
mod violation;
mod workload;
mod world;

pub use disk::{File, Platter};
pub use network::{HostId, Tampering};
pub use run::{Failure, Summary, run};
pub use violation::Violation;
pub use world::{Blueprint, Subject, Ticket, World};
