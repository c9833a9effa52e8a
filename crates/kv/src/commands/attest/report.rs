use std::fs;
use std::path::PathBuf;

use clap::Args;

use super::findings::Findings;
use crate::exit::{Failure, Outcome};
use crate::{output, tee};

/// Print this machine's measurement and evidence
#[derive(Args)]
#[command(after_help = "Example:\n  recipe attest report --out evidence.bin")]
pub struct Report {
    /// Write the evidence to this file, rather than print it in hexadecimal
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

impl Report {
    pub fn run(self) -> Outcome {
        let evidence = match tee::detect()? {
            Some(mut device) => tee::sample(&mut device)?,
            None => tee::sample(&mut tee::measure_self()?)?,
        };
        output::warn_of(evidence.tee);
        let mut findings = Findings::default();
        findings.add_claims(&evidence.claims().map_err(Failure::unavailable)?);
        match &self.out {
            Some(path) => fs::write(path, evidence.bytes)
                .map_err(|error| Failure::usage(format!("{}: {error}", path.display())))?,
            None => findings.add("evidence", hex::encode(evidence.bytes)),
        }
        findings.print(self.json)
    }
}
