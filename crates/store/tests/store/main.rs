//! The store, driven through `StateMachine` alone.

mod allocation;
mod changes;
mod driver;
mod expiry;
mod host;
mod limits;
mod model;
mod transaction;
mod transfer;
