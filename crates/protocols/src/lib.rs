//! Replication protocols that tolerate crashes and know nothing of keys or sockets.
//! Internal: nothing here is a stable API.

mod abd;
mod allconcur;
mod chain;
mod lineup;
mod promise;
mod protocol;
mod raft;

pub use protocol::{
    Decree, Host, Order, Outlook, Position, Protocol, Request, Setup, Unavailable, View,
};

use self::lineup::Succession;
pub use self::raft::Raft;

/// The protocols that a charter may name.
pub const NAMES: &[&str] = &["raft", "chain", "abd", "allconcur"];

/// Starts the protocol called `name`.
pub fn by_name(name: &str, setup: Setup) -> Option<Box<dyn Protocol>> {
    match name {
        "raft" => Some(Box::new(Raft::new(setup))),
        "chain" => Some(Box::new(Succession::<chain::Chain>::new(setup))),
        "abd" => Some(Box::new(abd::Abd::new(setup))),
        "allconcur" => Some(Box::new(Succession::<allconcur::AllConcur>::new(setup))),
        _ => None,
    }
}
