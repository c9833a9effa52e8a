//! The client protocol, and a client's logic without its I/O. Internal: not a stable API.

pub mod control;
pub mod message;
mod routes;
mod session;

pub use session::{Failure, Identity, Kind, RequestId, Session};

/// How many requests a session may have unanswered.
pub const REQUESTS_MAX: usize = 64;
/// How far a session's writes may run ahead of its oldest unanswered one.
pub const WRITE_WINDOW: u64 = 32;
