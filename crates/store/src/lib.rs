//! The key-value state machine. Internal: nothing here is a stable API.
//!
//! Keys, versions and each value's tag stay in the trusted [`index`]. Values lie sealed in
//! [`HostMemory`], and each is verified after it has been copied in.

mod arena;
pub mod index;
mod machine;
mod memory;
mod store;

pub use machine::{Damaged, Progress, StateMachine, Usage};
pub use memory::{HostMemory, MappedMemory, SharedMemory};
pub use store::{ENTRY_OVERHEAD_BYTES, Store};
