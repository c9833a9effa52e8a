//! `/metrics`, `/livez` and `/readyz` for the replicas of one process.
//! Internal: nothing here is a stable API.
//!
//! Each replica's thread posts a reading on a [`Board`] a few times a second. The thread that
//! speaks HTTP sees only those readings, so no visitor can reach a replica or make it wait.

mod board;
mod exposition;
mod http;
mod pages;

pub use board::{Board, Slot, Watched};
