//! Reruns the paper's evaluation, and writes JSON and charts. `scripts/evaluate` builds and runs it.

mod attestation;
mod chart;
mod peers;
mod plan;
mod results;
mod rig;
mod targets;

use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use clap::Parser;

use plan::Experiment;
use results::{Results, Row, Table};
use rig::Rig;

/// Rerun the paper's evaluation on this machine, beside Redis and etcd
#[derive(Parser)]
#[command(after_help = "Example:\n  scripts/evaluate yardstick latency")]
struct Cli {
    /// The experiments to run [default: all]
    experiments: Vec<String>,
    /// The binary to measure, built with the "unshielded" feature
    #[arg(long, value_name = "FILE")]
    recipe: PathBuf,
    /// Where to write results.json and the charts
    #[arg(long, value_name = "DIR", default_value = "target/evaluation")]
    out: PathBuf,
    /// How long each measurement takes
    #[arg(long, default_value_t = 2.0)]
    seconds: f64,
    /// The core that everything is pinned to
    #[arg(long, default_value_t = 0)]
    core: usize,
    /// One brief round on few keys: shows that everything works, not how fast
    #[arg(long)]
    quick: bool,
}

fn main() -> Result<()> {
    let cli = Cli::parse();
    let experiments = choose(&cli.experiments)?;
    fs::create_dir_all(&cli.out).with_context(|| format!("cannot make {}", cli.out.display()))?;
    let rig = Rig::new(&cli.recipe, &cli.out, cli.core, cli.seconds, cli.quick)?;
    let rounds = |experiment: &Experiment| if cli.quick { 1 } else { experiment.rounds };
    let total: usize = experiments.iter().map(|it| rounds(it) * it.cases.len()).sum();
    let (mut results, mut done, started) = (Results::new(&rig)?, 0, Instant::now());
    for experiment in &experiments {
        let mut rows: Vec<_> = experiment.cases.iter().map(Row::new).collect();
        // Cases alternate, so that a slow spell of the machine falls on them all.
        for _ in 0..rounds(experiment) {
            for (case, row) in experiment.cases.iter().zip(&mut rows) {
                let name = format!("{}: {}, {}", experiment.name, case.series, case.group);
                let sample = rig.measure(case).with_context(|| name.clone())?;
                done += 1;
                let figure = sample.get(experiment.metric.key).copied().unwrap_or(f64::NAN);
                let (unit, seconds) = (experiment.metric.unit, started.elapsed().as_secs());
                eprintln!("[{done:3}/{total}, {seconds:3} s] {name}: {figure:.2} {unit}");
                row.samples.push(sample);
            }
        }
        let table = Table { name: experiment.name, rows };
        let chart = chart::draw(experiment, &table);
        fs::write(cli.out.join(format!("{}.svg", experiment.name)), chart)?;
        results.tables.push(table);
        fs::write(cli.out.join("results.json"), serde_json::to_string(&results)? + "\n")?;
    }
    if !cli.quick {
        print!("{}", targets::report(&results));
    }
    eprintln!("the results and charts are in {}", cli.out.display());
    Ok(())
}

fn choose(names: &[String]) -> Result<Vec<Experiment>> {
    let mut all = plan::experiments();
    if let Some(name) = names.iter().find(|name| all.iter().all(|it| it.name != *name)) {
        let known: Vec<_> = all.iter().map(|it| it.name).collect();
        bail!("there is no experiment {name:?}; choose from {}", known.join(", "));
    }
    all.retain(|it| names.is_empty() || names.iter().any(|name| name == it.name));
    Ok(all)
}
