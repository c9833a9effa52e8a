//! Exhaustive checks of Recipe's own code, within small bounds. Internal: not a stable API.
//!
//! Each [`System`] puts real links, rosters or protocols in a hostile setting, and [`explore`]
//! visits every state that they can reach in it.

pub mod abd;
mod atlas;
mod cluster;
pub mod datagrams;
mod explore;
pub mod lineups;
mod replica;
pub mod seats;
pub mod stream;
pub mod window;

#[cfg(feature = "sabotage")]
pub use explore::explore_without;
pub use explore::{Failure, System, explore};
