//! Replication protocols that tolerate crashes and know nothing of keys or sockets.
//! Internal: nothing here is a stable API.

mod abd;
mod allconcur;
mod chain;
mod lineup;
mod promise;
mod protocol;
mod raft;

use std::hash::Hash;

pub use protocol::{
    Decree, Host, Order, Outlook, Position, Protocol, Request, Setup, Unavailable, View,
};

pub use self::lineup::Lineup;
use self::lineup::Succession;
pub use self::raft::Raft;

/// The protocols that a charter may name.
pub const NAMES: &[&str] = &["raft", "chain", "abd", "allconcur"];

/// Starts the protocol called `name`.
pub fn by_name(name: &str, setup: Setup) -> Option<Box<dyn Protocol>> {
    match name {
        "raft" => Some(Box::new(Raft::new(setup))),
        "chain" => Some(Box::new(chain(setup))),
        "abd" => Some(Box::new(abd(setup))),
        "allconcur" => Some(Box::new(allconcur(setup))),
        _ => None,
    }
}

/// Starts Chain Replication. Like the next two, it can be hashed, for the model checker.
pub fn chain(setup: Setup) -> impl Protocol + Hash {
    Succession::<chain::Chain>::new(setup)
}

/// Starts AllConcur.
pub fn allconcur(setup: Setup) -> impl Protocol + Hash {
    Succession::<allconcur::AllConcur>::new(setup)
}

/// Starts ABD.
pub fn abd(setup: Setup) -> impl Protocol + Hash {
    abd::Abd::new(setup)
}
