//! Prints how long a replica takes to verify each recorded piece of evidence.
//!
//! `cargo run --release -p recipe-attest --example verify_time`

#[path = "../tests/hardware/vectors.rs"]
mod vectors;

use std::hint::black_box;
use std::time::Instant;

use recipe_attest::Policy;

const ROUNDS: usize = 201;

fn main() {
    for vectors::Vector { stated, evidence } in vectors::vectors() {
        let claims = evidence.claims().expect("recorded evidence is well formed");
        let policy = Policy::allowing([claims.build]);
        let mut times = [(); ROUNDS].map(|()| {
            let started = Instant::now();
            black_box(policy.verify(&evidence, &claims.report_data)).ok();
            started.elapsed()
        });
        times.sort();
        let name = stated["name"].as_str().unwrap_or_default();
        println!("{name:24} median {:.2?}, slowest {:.2?}", times[ROUNDS / 2], times[ROUNDS - 1]);
    }
}
