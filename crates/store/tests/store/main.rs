//! The store, driven through `StateMachine` alone.

mod allocation;
mod driver;
mod host;
mod limits;
mod model;
mod transfer;
