//! Run a crash-tolerant replication protocol on hosts that you do not trust.
//!
//! Each replica runs in a trusted execution environment (TEE). This crate attests the replicas,
//! shields their links, keeps their membership and copies state to those that lack it. A broken
//! TEE breaks safety, and a [simulated](Tee::simulated) one protects nothing.
//!
//! | you have | implement | and run it with |
//! |---|---|---|
//! | a replicated log for a fixed set of voters | [`FixedProtocol`] | [`Reconfigurable`] and [`Replica::protocol`] |
//! | a protocol that changes its own voters | [`Protocol`] | [`Replica::protocol`] |
//! | a small state to replicate | [`SimpleMachine`] | [`Snapshotted`] and [`Replica::machine`] |
//! | a state too large to copy at once | [`StateMachine`] | [`Replica::machine`] |
//! | an event loop of your own | request handlers | [`Endpoint`] |
//!
//! [`genesis`] founds a cluster, and [`LocalCluster`] does so within one process. With the feature
//! `conformance`, the module of that name tests a protocol in the simulator.
//!
//! ```
//! use recipe_bft::{Client, LocalCluster, Replica, SimpleMachine, Snapshotted};
//!
//! /// Holds the last command.
//! struct Register(Vec<u8>);
//!
//! impl SimpleMachine for Register {
//!     fn apply(&mut self, command: &[u8], _scope: &[u8]) -> Vec<u8> {
//!         std::mem::replace(&mut self.0, command.to_vec())
//!     }
//!     fn query(&self, _query: &[u8], _scope: &[u8]) -> Vec<u8> {
//!         self.0.clone()
//!     }
//!     fn snapshot(&self) -> Vec<u8> {
//!         self.0.clone()
//!     }
//!     fn restore(&mut self, snapshot: &[u8]) {
//!         self.0 = snapshot.to_vec();
//!     }
//! }
//!
//! let cluster = LocalCluster::start("raft", 3, |seat| {
//!     Replica::new(seat).machine(Snapshotted::new(Register(Vec::new()))).run()
//! })?;
//! let mut client = Client::open(cluster.client_file())?;
//! client.command(b"hello")?;
//! assert_eq!(client.query(b"")?, b"hello");
//! # Ok::<(), recipe_bft::Error>(())
//! ```

mod client;
#[cfg(feature = "conformance")]
pub mod conformance;
pub mod endpoint;
mod error;
pub mod genesis;
mod local;
mod reconfigurable;
mod replica;
mod replies;
mod seat;
mod snapshotted;
mod tee;

pub use client::Client;
#[doc(no_inline)]
pub use endpoint::Endpoint;
pub use error::{Error, ErrorKind};
pub use local::LocalCluster;
pub use recipe_protocols::{Decree, Host, Outlook, Position, Protocol, Setup, Unavailable, View};
pub use recipe_store::{Damaged, Progress, StateMachine, Usage};
pub use recipe_wire::{Incarnation, Verified};
pub use reconfigurable::{FixedProtocol, Members, Reconfigurable};
pub use replica::Replica;
pub use seat::{Seat, Stop};
pub use snapshotted::{SimpleMachine, Snapshotted};
pub use tee::Tee;
