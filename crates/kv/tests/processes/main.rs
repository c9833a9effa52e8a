//! The `recipe` binary as its users meet it: real processes, sockets and files.

#[path = "../harness/mod.rs"]
mod harness;
mod run;
#[path = "../../../attest/tests/hardware/vectors.rs"]
mod vectors;

mod attest;
mod backup;
mod bad_input;
mod bench;
mod chaos;
mod credentials;
mod data;
mod durability;
mod failover;
mod gateway;
mod genesis;
mod gramine;
mod host_memory;
mod links;
mod membership;
mod namespaces;
mod operations;
mod power_cuts;
mod protocols;
mod receipts;
mod shards;
mod udp;
mod up;
mod upgrade;
