//! Evidence that real hardware made, kept beside the repository in `../shared/attestation`.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use recipe_attest::{Collateral, Evidence};
use serde_json::Value;

/// One entry of `manifest.json`.
pub struct Vector {
    pub stated: Value,
    pub evidence: Evidence,
}

/// Every entry, or none where the folder is absent and this is not CI.
pub fn vectors() -> Vec<Vector> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/attestation");
    let Ok(manifest) = fs::read(folder.join("manifest.json")) else {
        assert_ne!(std::env::var("CI").as_deref(), Ok("true"), "CI needs ../shared/attestation");
        // Unlike `eprintln!`, this shows even when the test passes.
        writeln!(io::stderr(), "skipped: there is no ../shared/attestation").ok();
        return Vec::new();
    };
    let manifest: Value = serde_json::from_slice(&manifest).unwrap();
    let load = |stated: &Value| {
        let path = |key: &str| folder.join(stated[key].as_str().unwrap());
        let tee = stated["tee"].as_str().unwrap().parse().unwrap();
        let collateral = Some(Collateral::read(tee, &path("collateral")).unwrap());
        let evidence = Evidence { tee, bytes: fs::read(path("evidence")).unwrap(), collateral };
        Vector { stated: stated.clone(), evidence }
    };
    manifest["vectors"].as_array().unwrap().iter().map(load).collect()
}
