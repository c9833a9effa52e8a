//! Serves a Recipe cluster to Redis clients. Internal: nothing here is a stable API.
//!
//! One thread runs a task for each connection. A task turns each Redis command into one atomic
//! operation of the store, and the operations of all connections share requests to the cluster.

mod access;
mod command;
mod connection;
mod cursors;
mod error;
mod gateway;
mod glob;
mod hub;
mod listener;
pub mod resp;
mod shared;
mod socket;

pub use access::{Access, Password, Tls};
pub use error::Error;
pub use gateway::{Gateway, Running};
pub use listener::Endpoint;

/// What a buffer keeps of its capacity once it is empty.
const IDLE_BYTES_MAX: usize = 128 << 10;
