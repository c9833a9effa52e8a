//! What it costs to replace a replica that holds much data.

use std::time::{Duration, Instant};

use anyhow::Result;
use bytesize::ByteSize;
use clap::{Args, value_parser};
use recipe_bench::{Mix, Settings};

use crate::Target;
use crate::load::Load;
use crate::rig::{self, Rig, Shape, columns};

const VALUE_BYTES: usize = 1024;
const ALLOWANCE: ByteSize = ByteSize::mib(200);

/// Replace a follower under load; throughput must stay above half, and each process within 1.5
/// times the data plus 200 MiB
#[derive(Args)]
pub struct Replace {
    /// How much to store, in values of 1 KiB
    #[arg(long, value_name = "SIZE", default_value = "1GiB")]
    data: ByteSize,
    /// How long to measure throughput before the follower is killed
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
    /// How many operations in a hundred are reads
    #[arg(long, value_name = "N", default_value_t = 90)]
    read_percent: u8,
}

impl Replace {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let Self { data, seconds, read_percent } = self;
        let (rig, started) = (Rig::start(shape)?, Instant::now());
        let keys = data.as_u64() as usize / VALUE_BYTES;
        let settings = Settings {
            keys,
            value_size: VALUE_BYTES,
            mix: Mix::reads(read_percent),
            ..Settings::default()
        };
        let load = Load::start(rig.config.clone(), settings);
        let loaded = load.mark()?;
        println!("loaded {data} in {keys} keys and warmed up in {:.1?}", loaded.at - started);
        let rate_before = load.mark_after(Duration::from_secs(seconds.into()))?.rate_since(loaded);
        println!("before: {rate_before:.0} operations per second, {read_percent} % reads");

        let members = rig.await_health()?;
        let seat = (rig::leader(&members) + 1) % members.len();
        let (peaks_before, killed) = (rig.peaks()?, load.mark()?);
        rig.cluster.replicas()[seat].kill();
        let successors = rig.await_successor(seat, &members[seat])?;
        let taken = killed.at.elapsed();
        let (rate, peaks_after) = (load.mark()?.rate_since(killed), rig.peaks()?);
        println!("{} ({}) was replaced in {taken:.1?}", members[seat].seat, members[seat].role);
        println!("meanwhile: {rate:.0} operations per second");
        println!("{:12}{}", "peak memory", rig.heading());
        println!(
            "{:12}{}\n{:12}{}",
            "before",
            columns(&peaks_before),
            "after",
            columns(&peaks_after)
        );

        let percent = 100.0 * rate / rate_before;
        let peak = peaks_before.into_iter().chain(peaks_after).max().unwrap_or_default();
        let peak_max = ByteSize(data.as_u64() / 2 * 3) + ALLOWANCE;
        let others = rig::replaced(&members, &successors) - 1;
        Ok(vec![
            Target::new(percent > 50.0, format!("throughput {percent:.0} %, above 50 %")),
            Target::new(peak <= peak_max, format!("peak {peak}, at most {peak_max}")),
            Target::new(others == 0, format!("{others} other replicas restarted, none allowed")),
        ])
    }
}
