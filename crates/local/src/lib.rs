//! Starts and supervises a cluster of Recipe processes on this machine. Internal: not a stable API.
//!
//! A [`Cluster`] is made as any other: an owner's folder, then real `cas`, `provision` and `node`
//! processes. Its [`Replica`]s can be killed and paused, and its links can run through [`Relay`]s.

pub mod child;
mod cluster;
mod error;
mod folder;
mod genesis;
mod network;
mod port;
mod relay;
mod replica;
mod resumption;
mod settings;
mod watch;

pub use cluster::{Cluster, tag_in};
pub use error::Error;
pub use folder::{is_local_folder, require_idle};
pub use port::Port;
pub use relay::{Direction, Fault, Relay};
pub use replica::{Replica, host_memory_files};
pub use settings::Settings;
pub use watch::{Event, Watch};
