//! Replication protocols that tolerate crashes and know nothing of keys or sockets.
//! Internal: nothing here is a stable API.

mod protocol;
mod raft;

pub use protocol::{Host, Outlook, Position, Protocol, Setup, Unavailable, View};

pub use self::raft::Raft;

/// The protocols that a charter may name.
pub const NAMES: &[&str] = &["raft"];

/// Starts the protocol called `name`.
pub fn by_name(name: &str, setup: Setup) -> Option<Box<dyn Protocol>> {
    match name {
        "raft" => Some(Box::new(Raft::new(setup))),
        _ => None,
    }
}
