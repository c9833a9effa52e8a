//! Measures a local cluster against the project's targets. Run it through `scripts/drill`.

mod disk;
mod failover;
mod load;
mod memory;
mod replace;
mod rig;
mod startup;
mod steady;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use rig::Shape;

/// Measure a local cluster against a target
#[derive(Parser)]
#[command(
    name = "drill",
    bin_name = "scripts/drill",
    after_help = "Exit codes: 0 every target was met, 1 one was missed, 2 nothing was measured."
)]
struct Cli {
    #[command(subcommand)]
    drill: Drill,
    #[command(flatten)]
    shape: Shape,
}

#[derive(Subcommand)]
enum Drill {
    Failover(failover::Failover),
    Memory(memory::Memory),
    Steady(steady::Steady),
    Replace(replace::Replace),
    Startup(startup::Startup),
    Disk(disk::Disk),
}

/// A claim about what was measured.
struct Target {
    is_met: bool,
    claim: String,
}

impl Target {
    fn new(is_met: bool, claim: String) -> Self {
        Self { is_met, claim }
    }
}

fn main() -> ExitCode {
    let Cli { drill, shape } = Cli::parse();
    println!("{shape}");
    let outcome = match drill {
        Drill::Failover(drill) => drill.run(&shape),
        Drill::Memory(drill) => drill.run(&shape),
        Drill::Steady(drill) => drill.run(&shape),
        Drill::Replace(drill) => drill.run(&shape),
        Drill::Startup(drill) => drill.run(&shape),
        Drill::Disk(drill) => drill.run(&shape),
    };
    match outcome {
        Ok(targets) => {
            for Target { is_met, claim } in &targets {
                println!("{:7} {claim}", if *is_met { "met:" } else { "MISSED:" });
            }
            ExitCode::from(u8::from(targets.iter().any(|target| !target.is_met)))
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}
