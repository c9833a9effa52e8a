//! Trying to break a cluster.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Args;
use clap::builder::RangedU64ValueParser;
use recipe_attest::Tee;
use recipe_chaos::{Error, Operations, Report, Settings, Verdict};
use recipe_shield::Entropy;
use recipe_trust::Name;
use serde::Serialize;

use super::shards;
use crate::arguments::{self, LossFlag, SeatsFlag, ShardsFlag, TransportFlag};
use crate::exit::{Failure, Outcome};
use crate::output;
use crate::process::Interrupt;

/// Fewer have no minority to lose, and the relays grow with the square.
const REPLICAS: std::ops::RangeInclusive<u64> = 3..=9;
/// The whole history stays in memory.
const LENGTH_MAX: Duration = Duration::from_secs(3600);

/// Kill, pause, partition and tamper with a new local cluster under load, and check its promises
#[derive(Args)]
#[command(
    after_help = "Examples:\n  recipe chaos --replicas 5 --seconds 60\n  recipe chaos --shards 4 --seats 6"
)]
pub struct Chaos {
    /// The replication protocol
    #[arg(long, default_value = "raft", value_parser = arguments::protocol())]
    protocol: Name,
    /// How many replicas of each shard
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(REPLICAS))]
    replicas: usize,
    #[command(flatten)]
    shards: ShardsFlag,
    #[command(flatten)]
    seats: SeatsFlag,
    #[command(flatten)]
    transport: TransportFlag,
    #[command(flatten)]
    loss: LossFlag,
    /// For how long to inject faults
    #[arg(long, default_value = "30", value_parser = length)]
    seconds: Duration,
    /// Decides the order of the faults, though not their timing [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Findings {
    protocol: Name,
    tee: String,
    replicas: usize,
    shards: usize,
    seats: usize,
    transport: String,
    seconds: f64,
    seed: u64,
    #[serde(flatten)]
    report: Report,
}

fn length(text: &str) -> Result<Duration, String> {
    let length = arguments::seconds(text).ok().filter(|&length| length <= LENGTH_MAX);
    length.ok_or_else(|| format!("expected seconds from 0.001 to {}", LENGTH_MAX.as_secs()))
}

impl Chaos {
    pub fn run(self) -> Outcome {
        let Self { protocol, replicas, seconds: length, seed, json, .. } = self;
        let (shards, seats) = (self.shards.shards, self.seats.seats.unwrap_or(replicas));
        // Small enough to survive a reader of JSON that has only floating-point numbers.
        let seed = seed.unwrap_or_else(|| Entropy::from_system().number() >> 32);
        let transport = self.transport.on_loopback()?;
        let interrupt = Interrupt::catch();
        let cluster = self.loss.start(recipe_local::Settings {
            protocol: protocol.clone(),
            replicas,
            shards,
            seats: Some(seats),
            transport,
            relays: true,
            ..Default::default()
        })?;
        output::warn_of(Tee::Simulated);
        let settings = Settings {
            length,
            seed,
            on_strike: &output::note,
            is_interrupted: &|| interrupt.has_come(),
        };
        let report = recipe_chaos::run(&cluster, &settings).map_err(|error| match error {
            Error::Client(error) => error.into(),
            _ => Failure::unavailable(error),
        })?;

        let (tee, seconds) = (Tee::Simulated.to_string(), length.as_secs_f64());
        let transport = transport.to_string();
        let findings =
            Findings { protocol, tee, replicas, shards, seats, transport, seconds, seed, report };
        if json { output::json(&findings) } else { print_text(&findings) }?;
        match findings.report.verdict {
            Verdict::Pass => Ok(()),
            Verdict::Violation => Err(Failure::no(format!(
                "the cluster broke a promise with seed {seed}; its logs are kept in {}",
                cluster.keep_dir().display()
            ))),
        }
    }
}

fn print_text(findings: &Findings) -> Outcome {
    let Findings { protocol, replicas, transport, seconds, seed, report, .. } = findings;
    let Operations { acknowledged, not_applied, unknown } = report.operations;
    let (size, seats) = (shards::size(*replicas, findings.shards), findings.seats);
    let on = if seats > *replicas { format!(" on {seats} seats") } else { String::new() };
    output::line(format_args!(
        "{protocol}, {size}{on} over {transport}, {seconds} s, seed {seed}"
    ))?;
    print_counts("injected", &report.injected)?;
    print_counts("caught and counted by the replicas", &report.caught)?;
    output::line(format_args!(
        "\noperations: {acknowledged} acknowledged, {not_applied} not applied, {unknown} unknown\n\
         longest outage: {} ms",
        report.longest_outage_ms
    ))?;
    match report.verdict {
        Verdict::Pass => output::line(format_args!(
            "verdict: pass (linearizable, recovered, no plaintext in {} of traffic)",
            ByteSize(report.traffic_bytes)
        )),
        Verdict::Violation => {
            report
                .violations
                .iter()
                .try_for_each(|violation| output::line(violation.trim_end()))?;
            output::line("verdict: violation")
        }
    }
}

fn print_counts(title: &str, counts: &BTreeMap<impl Display, u64>) -> Outcome {
    output::line(format_args!("\n{title}:"))?;
    let mut happened = counts.iter().filter(|&(_, &count)| count > 0);
    happened.try_for_each(|(name, count)| output::line(format_args!("{count:7}  {name}")))
}
