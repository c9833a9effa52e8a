//! How long `recipe up` takes to serve.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use recipe_local::child::{self, Process};

use crate::Target;
use crate::rig::Shape;

const STARTUP_MAX: Duration = Duration::from_secs(1);

/// Start "recipe up"; its first line must come within 1 s
#[derive(Args)]
pub struct Startup {
    /// How often to start it
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
}

impl Startup {
    pub fn run(self, shape: &Shape) -> Result<Vec<Target>> {
        let mut times = (0..self.rounds).map(|_| start(shape)).collect::<Result<Vec<_>>>()?;
        println!("{times:.0?}");
        times.sort_unstable();
        let (median, slowest) = (times[times.len() / 2], times[times.len() - 1]);
        let claim =
            format!("median {median:.0?} and slowest {slowest:.0?}, at most {STARTUP_MAX:?}");
        Ok(vec![Target::new(slowest <= STARTUP_MAX, claim)])
    }
}

fn start(shape: &Shape) -> Result<Duration> {
    let (dir, mut command) = (tempfile::tempdir()?, child::command(&shape.binary));
    command.args(["up", "--json", "--redis-port", "0", "--protocol", shape.protocol.as_str()]);
    command.args(["--replicas", &shape.replicas.to_string(), "--dir"]).arg(dir.path());
    command.stdout(Stdio::piped()).stderr(Stdio::piped());

    let started = Instant::now();
    let mut up = Process(command.spawn().with_context(|| shape.binary.display().to_string())?);
    let stdout = BufReader::new(up.0.stdout.as_mut().expect("it is piped"));
    let has_line = stdout.lines().next().transpose()?.is_some();
    let taken = started.elapsed();
    let stderr = up.0.stderr.as_mut().expect("it is piped");
    ensure!(has_line, "\"recipe up\" ended: {}", std::io::read_to_string(stderr)?.trim_end());
    Ok(taken)
}
