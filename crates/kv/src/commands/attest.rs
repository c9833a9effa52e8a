//! Evidence outside a cluster: making it, fetching its collateral, and judging it.

mod collateral;
pub mod findings;
mod report;
mod verify;

use std::path::Path;

use clap::{Args, Subcommand};
use recipe_attest::{Evidence, Tee, read_bounded};

use crate::exit::{Failure, Outcome};

/// Show this machine's evidence, fetch its collateral, or verify any evidence
#[derive(Args)]
#[command(after_help = "Example:\n  recipe attest report --out evidence.bin")]
pub struct Attest {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Report(report::Report),
    Collateral(collateral::Collateral),
    Verify(verify::Verify),
}

impl Attest {
    pub fn run(self) -> Outcome {
        match self.command {
            Command::Report(command) => command.run(),
            Command::Collateral(command) => command.run(),
            Command::Verify(command) => command.run(),
        }
    }
}

fn read_evidence(tee: Tee, path: &Path) -> Outcome<Evidence> {
    let bytes = read_bounded(path, Evidence::BYTES_MAX).map_err(Failure::usage)?;
    Ok(Evidence { tee, bytes, collateral: None })
}
