//! The library, as its users see it.

mod conformance;
mod endpoint;
mod genesis;
mod lost_answers;
mod machine;

/// Long enough for any condition on a busy machine.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(60);
