//! One file for each group of commands. A command's doc comment is its `--help`.

pub mod attest;
pub mod backup;
pub mod bench;
pub mod bench_net;
pub mod chaos;
pub mod completions;
pub mod credential;
pub mod data;
pub mod gateway;
pub mod genesis;
pub mod lines;
pub mod member;
pub mod node;
pub mod policy;
pub mod receipt;
pub mod recover;
mod shards;
pub mod status;
mod transfer;
pub mod up;
