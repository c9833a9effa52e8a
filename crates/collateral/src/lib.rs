//! Fetches attestation collateral from an Intel PCCS or AMD's key distribution service.
//! Internal: nothing here is a stable API.
//!
//! No service is trusted: what it sends is kept only if it verifies to a pinned root.

mod cache;
mod error;
mod kds;
mod pccs;
mod service;

pub use cache::{Renewal, Request, Source};
pub use error::Error;
pub use service::Service;
