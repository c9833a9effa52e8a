//! Measuring a cluster.

mod load;

use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use recipe_bench::{Phase, Progress, Report, Settings};
use recipe_client::blocking::Client;
use recipe_client::{Config, Consistency};
use recipe_net::Transport;
use recipe_shield::Protection;
use recipe_trust::{Durability, Name};
use serde::Serialize;

use super::{shards, status};
use crate::arguments::{
    BusyPollFlag, ConsistencyFlag, LossFlag, ModeFlags, ReplicasFlag, SeatsFlag, ShardsFlag,
    TransportFlag,
};
use crate::exit::{Failure, Outcome};
use crate::output;
use crate::process::Interrupt;
use load::LoadFlags;

const BAR_STEPS: f64 = 1000.0;

/// Measure throughput and latency under a YCSB-style load, checking every value that is read
#[derive(Args)]
#[command(
    after_help = "Example:\n  recipe bench --read-percent 50 --seconds 5\n  recipe bench --workload b --rate 20000"
)]
pub struct Bench {
    /// Load the cluster of this client file, overwriting its keys under "bench/", rather than a
    /// new local one
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["protocol", "replicas", "shards", "seats", "durability", "integrity_only", "lease_drift_percent", "transport", "busy_poll_us", "loss_percent"])]
    config: Option<PathBuf>,
    #[command(flatten)]
    size: ReplicasFlag,
    #[command(flatten)]
    shards: ShardsFlag,
    #[command(flatten)]
    seats: SeatsFlag,
    #[command(flatten)]
    mode: ModeFlags,
    #[command(flatten)]
    transport: TransportFlag,
    #[command(flatten)]
    loss: LossFlag,
    #[command(flatten)]
    busy_poll: BusyPollFlag,
    #[command(flatten)]
    consistency: ConsistencyFlag,
    #[command(flatten)]
    load: LoadFlags,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Findings {
    protocol: Name,
    protection: Protection,
    /// Set, and shown, only in a build for benchmarks.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unshielded: bool,
    durability: Durability,
    tee: String,
    replicas: usize,
    shards: usize,
    /// Known only of a cluster that this command started.
    transport: Option<String>,
    #[serde(flatten)]
    report: Report,
}

impl Bench {
    pub fn run(self) -> Outcome {
        let settings = self.load.settings(self.consistency.get())?;
        let findings = match &self.config {
            Some(config) => measure(config, &settings, None, || {})?,
            None => measure_local(&self, &settings)?,
        };
        if self.json { output::json(&findings) } else { print_text(&findings) }?;
        if let Report { backlog, operations, .. } = findings.report
            && backlog > operations / 100
        {
            output::note(format_args!(
                "warning: the rate was not kept; the latencies leave out {backlog} operations \
                 that were due and never started"
            ));
        }
        match findings.report {
            Report { errors, first_error: Some(first), .. } => {
                Err(Failure::no(format!("{errors} operations failed, the first because {first}")))
            }
            _ => Ok(()),
        }
    }
}

fn measure_local(flags: &Bench, settings: &Settings) -> Outcome<Findings> {
    let mode = &flags.mode;
    if settings.consistency == Consistency::Lease && mode.lease_drift_percent == 0 {
        return Err(Failure::usage("--consistency lease needs --lease-drift-percent"));
    }
    let transport = flags.transport.on_loopback()?;
    let interrupt = Interrupt::catch();
    let cluster = flags.loss.start(recipe_local::Settings {
        replicas: flags.size.replicas,
        shards: flags.shards.shards,
        seats: flags.seats.seats,
        protection: mode.protection(),
        durability: mode.durability_or(Durability::Memory),
        lease_drift_percent: mode.lease_drift_percent,
        protocol: mode.protocol.clone(),
        transport,
        busy_poll: flags.busy_poll.get(),
        host_memory_files: false,
        restarts: false,
        ..Default::default()
    })?;
    let (config, mut cluster) = (cluster.client_path(), Some(cluster));
    measure(&config, settings, Some(transport), || {
        if interrupt.has_come() {
            // Exiting runs no destructor, and the folder must go.
            drop(cluster.take());
            Failure::unavailable("interrupted").exit();
        }
    })
}

fn measure(
    config: &Path,
    settings: &Settings,
    transport: Option<Transport>,
    mut on_tick: impl FnMut(),
) -> Outcome<Findings> {
    let config = Config::load(config)?;
    let client = Client::connect(config.clone())?;
    let (status, shards) = (client.status()?, client.shards());
    drop(client);
    let tee = status::disclose_tees(status.tees);
    let bar = progress_bar();
    let report = recipe_bench::run(config, settings, |progress| {
        on_tick();
        show(&bar, progress);
    });
    Ok(Findings {
        protocol: status.protocol,
        protection: status.protection,
        unshielded: recipe_shield::is_unshielded(),
        durability: status.durability,
        tee,
        replicas: status.members.len(),
        shards,
        transport: transport.map(|transport| transport.to_string()),
        report: report.map_err(|error| match error {
            recipe_bench::Error::Client(error) => error.into(),
            _ => Failure::usage(error),
        })?,
    })
}

/// It is drawn on standard error, and only if that is a terminal.
fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix:10} [{bar:40}] {percent:>3} % {msg}");
    let style = style.expect("the template is well formed").progress_chars("=> ");
    ProgressBar::new(BAR_STEPS as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

fn show(bar: &ProgressBar, progress: Progress) {
    bar.set_prefix(match progress.phase {
        Phase::Loading => "loading",
        Phase::WarmingUp => "warming up",
        Phase::Measuring => "measuring",
    });
    bar.set_position((progress.fraction * BAR_STEPS) as u64);
    if progress.phase == Phase::Measuring {
        bar.set_message(format!("{} operations", progress.operations));
    }
}

fn print_text(findings: &Findings) -> Outcome {
    let Findings { protocol, replicas, report, .. } = findings;
    let size = shards::size(*replicas, findings.shards);
    let protection = if findings.unshielded {
        "unshielded"
    } else {
        status::protection_name(findings.protection)
    };
    let kept = status::durability_name(findings.durability);
    let over = findings.transport.as_ref().map(|name| format!(" over {name}")).unwrap_or_default();
    let Settings { mix, value_size, keys, in_flight, rate, seconds, consistency, .. } =
        report.settings;
    let pace = rate.map(|rate| format!("{rate} a second with at most ")).unwrap_or_default();
    let consistency = format!("{consistency:?}").to_lowercase();
    let Report { ops_per_second, p50_us, p99_us, p999_us, max_us, errors, .. } = report;
    output::line(format_args!(
        "{protocol}, {size}{over}, {protection}, {kept}\n\
         {mix}; {consistency}, {keys} keys, {value_size}-byte values, \
         {pace}{in_flight} in flight, {seconds:.2} s\n\n{}\n\
         {ops_per_second} operations per second, {errors} errors\n\
         p50 {p50_us} us, p99 {p99_us} us, p99.9 {p999_us} us, max {max_us} us",
        report.histogram()
    ))
}
