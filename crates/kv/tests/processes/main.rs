//! The `recipe` binary as its users meet it: real processes, sockets and files.

#[path = "../harness/mod.rs"]
mod harness;
mod run;

mod bad_input;
mod bench;
mod chaos;
mod credentials;
mod data;
mod failover;
mod genesis;
mod host_memory;
mod links;
mod membership;
mod namespaces;
mod up;
