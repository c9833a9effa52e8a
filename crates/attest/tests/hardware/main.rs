//! The verifiers and attesters of SGX, TDX and SEV-SNP, on recorded evidence and fake machines.

mod cluster;
mod devices;
mod recorded;
mod unfit;
mod vectors;
