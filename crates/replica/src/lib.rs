//! A replica, the CAS and the owner's side of provisioning, all deterministic and free of I/O.
//! Internal: nothing here is a stable API.

mod applicant;
mod authority;
mod cas;
mod client_table;
mod counters;
mod founder;
mod group;
mod node;
mod peers;
mod provisioner;
mod recovery;
mod replica;
mod roll_call;
#[doc(hidden)]
pub mod roster;
mod service;

pub use cas::Cas;
pub use counters::{Count, Counters, DiskProgress, Latencies};
pub use founder::{Founder, Founding};
pub use node::{Engine, Limits, Node, NodeConfig, NodeState};
pub use provisioner::{Provisioner, Provisioning};
pub use recipe_journal::{Folder, Sizes};
pub use recipe_protocols::Setup;
pub use recovery::{Doubt, Finding, Findings, Stage, Terms};
