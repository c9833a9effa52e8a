//! The files, without a cluster. Those in `golden` are never rewritten: a new version adds its own.

mod archive;
mod key;
mod lines;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
