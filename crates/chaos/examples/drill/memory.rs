//! Whether a replica's memory grows with the number of writes.

use std::time::Duration;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use recipe_bench::{Mix, Settings};

use crate::Target;
use crate::load::Load;
use crate::rig::{self, Rig, Shape, columns};

const PEAK_MAX: ByteSize = ByteSize::mib(200);
/// By how much the peak may rise in the second half of the run, and still be called flat.
const GROWTH_MAX: ByteSize = ByteSize::mib(16);
const SAMPLES: u64 = 10;
const STALL_MAX: Duration = Duration::from_secs(30);

/// Overwrite a few keys many times; each replica's memory must stay flat and under 200 MiB
#[derive(Args)]
pub struct Memory {
    /// How many writes
    #[arg(long, value_name = "N", default_value_t = 10_000_000)]
    writes: u64,
    /// How many keys
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    keys: usize,
}

impl Memory {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let rig = Rig::start(shape)?;
        let members = rig.await_health()?;
        let settings = Settings { mix: Mix::reads(0), keys: self.keys, ..Settings::default() };
        let load = Load::start(rig.config.clone(), settings);
        let mut halfway = Vec::new();
        println!("{:>12}{}", "writes", rig.heading());
        for sample in 0..=SAMPLES {
            let writes = await_operations(&load, self.writes / SAMPLES * sample)?;
            println!("{writes:>12}{}", columns(rig.resident()?));
            if sample == SAMPLES / 2 {
                halfway = rig.peaks()?;
            }
        }
        let peaks = rig.peaks()?;
        println!("{:>12}{}", "peak", columns(&peaks));

        let rises = peaks.iter().zip(halfway).map(|(end, half)| end.0.saturating_sub(half.0));
        let growth = ByteSize(rises.max().unwrap_or(0));
        let peak = peaks.into_iter().max().unwrap_or_default();
        let replaced = rig::replaced(&members, &rig.await_health()?);
        Ok(vec![
            Target::new(peak < PEAK_MAX, format!("peak {peak}, under {PEAK_MAX}")),
            Target::new(
                growth <= GROWTH_MAX,
                format!("growth in the second half {growth}, at most {GROWTH_MAX}"),
            ),
            Target::new(replaced == 0, format!("{replaced} replicas restarted, none allowed")),
        ])
    }
}

fn await_operations(load: &Load, goal: u64) -> Result<u64> {
    let mut advanced = load.mark()?;
    while advanced.operations < goal {
        let mark = load.mark()?;
        if mark.operations > advanced.operations {
            advanced = mark;
        }
        ensure!(advanced.at.elapsed() < STALL_MAX, "writes have stopped");
    }
    Ok(advanced.operations)
}
