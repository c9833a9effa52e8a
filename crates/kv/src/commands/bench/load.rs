//! The flags that shape a benchmark's load.

use std::path::PathBuf;

use clap::Args;
use recipe_bench::{Mix, Settings, Ycsb};
use recipe_client::Consistency;

use crate::exit::{Failure, Outcome};
use crate::output;

#[derive(Args)]
pub struct LoadFlags {
    /// One of YCSB's workloads, a to f, or a YCSB properties file; other flags override it
    #[arg(long, value_name = "NAME|FILE", conflicts_with = "read_percent")]
    workload: Option<PathBuf>,
    /// How many operations in a hundred are reads [default: 90]
    #[arg(long, value_name = "N")]
    read_percent: Option<u8>,
    /// The length of each value [default: 256]
    #[arg(long, value_name = "BYTES")]
    value_size: Option<usize>,
    /// How many keys there are [default: 10000]
    #[arg(long, value_name = "N")]
    keys: Option<usize>,
    /// How many operations are under way at any time; with --rate, the most [default: 800]
    #[arg(long, value_name = "N")]
    in_flight: Option<usize>,
    /// Start this many operations a second, and measure latency from when each was due
    #[arg(long, value_name = "N")]
    rate: Option<u64>,
    /// How long to measure [default: 10]
    #[arg(long)]
    seconds: Option<f64>,
}

impl LoadFlags {
    pub fn settings(&self, consistency: Consistency) -> Outcome<Settings> {
        let base = self.base()?;
        let settings = Settings {
            mix: self.read_percent.map_or(base.mix, Mix::reads),
            value_size: self.value_size.unwrap_or(base.value_size),
            keys: self.keys.unwrap_or(base.keys),
            in_flight: self.in_flight.unwrap_or(base.in_flight),
            rate: self.rate.or(base.rate),
            seconds: self.seconds.unwrap_or(base.seconds),
            operation_count: base.operation_count.filter(|_| self.seconds.is_none()),
            consistency,
            ..base
        };
        settings.validate().map_err(Failure::usage)?;
        Ok(settings)
    }

    fn base(&self) -> Outcome<Settings> {
        let Some(workload) = &self.workload else { return Ok(Settings::default()) };
        let Ycsb { settings, ignored } = Ycsb::load(workload).map_err(Failure::usage)?;
        if !ignored.is_empty() {
            let names = ignored.join(", ");
            output::note(format_args!("warning: these properties have no effect here: {names}"));
        }
        Ok(settings)
    }
}
