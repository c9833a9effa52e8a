//! Times the verifiers on the recorded evidence beside the repository, in `../shared/attestation`.

use std::fs;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use recipe_attest::{Collateral, Evidence, Policy};
use serde::Deserialize;

use crate::plan::MEDIAN;
use crate::results::{Sample, median};

const VERIFICATIONS: usize = 51;

#[derive(Deserialize)]
struct Manifest {
    vectors: Vec<Vector>,
}

#[derive(Deserialize)]
struct Vector {
    tee: String,
    evidence: PathBuf,
    collateral: PathBuf,
}

/// Empty where there is no recorded evidence.
pub fn verification(name: &str) -> Result<Sample> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/attestation");
    if !folder.exists() {
        return Ok(Sample::new());
    }
    let Manifest { vectors } = serde_json::from_slice(&fs::read(folder.join("manifest.json"))?)?;
    let tee = name.parse().map_err(anyhow::Error::msg)?;
    let mut times_us = Vec::new();
    for vector in vectors.iter().filter(|vector| vector.tee == name) {
        let bytes = fs::read(folder.join(&vector.evidence))?;
        let collateral = Some(Collateral::read(tee, &folder.join(&vector.collateral))?);
        let evidence = Evidence { tee, bytes, collateral };
        let claims = evidence.claims()?;
        let policy = Policy::allowing([claims.build]);
        times_us.extend((0..VERIFICATIONS).map(|_| {
            let started = Instant::now();
            black_box(policy.verify(&evidence, &claims.report_data)).ok();
            started.elapsed().as_micros() as f64
        }));
    }
    Ok(median(times_us.into_iter()).map(|time_us| (MEDIAN.key, time_us)).into_iter().collect())
}
