//! The key-value state machine. Internal: nothing here is a stable API.

mod machine;

pub use machine::{Damaged, Progress, StateMachine};
