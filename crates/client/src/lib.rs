//! The client for Recipe, a replicated key-value store that keeps its data from its hosts.
//!
//! [`Client`] runs on tokio, and [`blocking::Client`] offers the same to threads. Both verify the
//! cluster, authenticate with a credential, find the leader and retry until a deadline.
//!
//! ```no_run
//! use recipe_client::{Client, Config};
//!
//! # async fn example() -> Result<(), recipe_client::Error> {
//! let client = Client::connect(Config::load(".recipe/client.toml")?).await?;
//! let version = client.put("greeting", "hello").await?;
//! let entry = client.get("greeting").await?.expect("it was just written");
//! assert_eq!((entry.value(), entry.version()), (&b"hello"[..], version));
//! # Ok(()) }
//! ```
//!
//! # Guarantees
//!
//! - Operations are linearizable, except reads of a weaker [`Consistency`]. Calls that are in
//!   flight together have no order.
//! - A write takes effect at most once, however often the client has to send it.
//! - Every call ends by its deadline, and every [`Error`] says whether it
//!   [had no effect](Error::had_no_effect).
//!
//! # Under `abd`
//!
//! That protocol orders each key on its own. It [refuses](ErrorKind::Refused) conditions, increments
//! and batches. A scan shows no single moment, and two concurrent deletes may both find a value.
//!
//! # Shards
//!
//! Each call goes straight to the shard that holds its key, and a scan merges all shards in key
//! order. The keys of one [`Batch`] must be in one shard: give them the same `{tag}`. Versions
//! compare only within a shard.
//!
//! # Limits
//!
//! A key has at most 4 KiB, a value 8 MiB and a [`Batch`] 16 MiB. More is
//! [refused](ErrorKind::Refused) before anything is sent.
//!
//! # Speed
//!
//! Concurrent calls on a client and its clones travel together, so share one client and keep many
//! calls in flight. When the cluster cannot keep up, calls wait their turn without copying their
//! data.

mod batch;
pub mod blocking;
mod client;
mod config;
mod connection;
mod consistency;
mod driver;
mod entry;
mod error;
mod limits;
mod queue;
mod reply;
mod scan;
mod sockets;
mod twins;

pub use batch::Batch;
pub use client::Client;
pub use config::Config;
pub use consistency::Consistency;
pub use entry::Entry;
pub use error::{Error, ErrorKind};
pub use scan::Scan;
