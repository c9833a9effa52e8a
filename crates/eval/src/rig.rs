//! Takes one measurement.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use recipe_bench::{Distribution, Settings};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use serde_json::Value;
use tempfile::TempDir;

use crate::attestation;
use crate::peers::{self, Server, etcd, redis};
use crate::plan::{Case, MEDIAN, PROCESSOR, RATE, Subject, TAIL};
use crate::results::Sample;

const QUICK_SECONDS: f64 = 0.1;
const QUICK_KEYS: usize = 100;

pub struct Rig {
    recipe: PathBuf,
    /// On the disk that the results go to. Journals and etcd's log both lie here.
    scratch: TempDir,
    one_core: CpuSet,
    every_core: CpuSet,
    pub seconds: f64,
    pub is_quick: bool,
}

impl Rig {
    pub fn new(
        recipe: &Path,
        out: &Path,
        core: usize,
        seconds: f64,
        is_quick: bool,
    ) -> Result<Self> {
        let (mut one_core, every_core) = (CpuSet::new(), sched_getaffinity(None)?);
        ensure!(core < CpuSet::MAX_CPU && every_core.is_set(core), "there is no core {core}");
        one_core.set(core);
        Ok(Self {
            recipe: recipe.canonicalize().with_context(|| recipe.display().to_string())?,
            scratch: TempDir::with_prefix_in("scratch-", out.canonicalize()?)?,
            one_core,
            every_core,
            seconds: if is_quick { QUICK_SECONDS } else { seconds },
            is_quick,
        })
    }

    pub fn measure(&self, case: &Case) -> Result<Sample> {
        // Every process that this starts inherits the choice.
        sched_setaffinity(None, if case.is_pinned { &self.one_core } else { &self.every_core })?;
        let mut load = Settings { seconds: self.seconds, ..case.load };
        if self.is_quick {
            (load.keys, load.in_flight) = (QUICK_KEYS, load.in_flight.min(QUICK_KEYS));
        }
        let requests = (self.seconds * 300_000.0) as u64;
        match &case.subject {
            Subject::Recipe(flags) => self.bench(flags, &load, false),
            Subject::Unshielded(flags) => self.bench(flags, &load, true),
            Subject::Redis => figures(&redis::Redis::start()?.measure(&load)?),
            Subject::Etcd { on_disk } => {
                let folder = if *on_disk { self.scratch.path() } else { Path::new("/dev/shm") };
                figures(&etcd::measure(folder, &load)?)
            }
            Subject::Yardstick => get_rate(redis::Redis::start()?.address().as_str(), requests),
            Subject::Gateway => {
                let (_server, cluster, _dir) = self.up("raft")?;
                get_rate(cluster["redis"].as_str().context("up names no gateway")?, requests)
            }
            Subject::Idle(protocol) => self.idle(protocol),
            Subject::Attestation(tee) => attestation::verification(tee),
        }
    }

    fn bench(&self, flags: &str, load: &Settings, is_unshielded: bool) -> Result<Sample> {
        let Settings { mix, value_size, keys, in_flight, seconds, .. } = *load;
        let workload = self.scratch.path().join("workload");
        let spread = if load.distribution == Distribution::Uniform { "uniform" } else { "zipfian" };
        let (reads, updates) = (mix.read / 100.0, mix.update / 100.0);
        fs::write(
            &workload,
            format!(
                "readproportion={reads}\nupdateproportion={updates}\nrequestdistribution={spread}\n"
            ),
        )?;
        let flags = format!(
            "bench --json {flags} --value-size {value_size} --keys {keys} --in-flight {in_flight} \
             --seconds {seconds}"
        );
        let mut bench = Command::new(&self.recipe);
        bench.args(flags.split_whitespace()).arg("--workload").arg(workload);
        bench
            .args(load.rate.map(|rate| format!("--rate={rate}")))
            .env("TMPDIR", self.scratch.path());
        bench
            .env_remove("RECIPE_UNSHIELDED")
            .envs(is_unshielded.then_some(("RECIPE_UNSHIELDED", "1")));
        let report: Value = serde_json::from_str(&peers::output(&mut bench)?)?;
        ensure!(
            (report["unshielded"] == true) == is_unshielded,
            "the binary was built without the \"unshielded\" feature"
        );
        figures(&report)
    }

    /// A cluster in memory that serves, what it says of itself, and its folder.
    fn up(&self, protocol: &str) -> Result<(Server, Value, TempDir)> {
        let (dir, mut up) = (TempDir::new_in(self.scratch.path())?, Command::new(&self.recipe));
        up.args(["up", "--json", "--redis-port=0", "--durability=memory", "--protocol", protocol]);
        up.arg("--dir").arg(dir.path()).stdout(Stdio::piped()).stderr(Stdio::null());
        let (mut server, mut line) = (Server(up.spawn()?), String::new());
        BufReader::new(server.0.stdout.as_mut().expect("it is piped")).read_line(&mut line)?;
        Ok((server, serde_json::from_str(&line).context("recipe up did not serve")?, dir))
    }

    /// Of the busiest replica.
    fn idle(&self, protocol: &str) -> Result<Sample> {
        let (_server, cluster, _dir) = self.up(protocol)?;
        let replicas = cluster["replicas"].as_array().context("up names no replicas")?;
        let busy_ns = || replicas.iter().map(processor_ns).collect::<Result<Vec<_>>>();
        let (before, started) = (busy_ns()?, Instant::now());
        std::thread::sleep(Duration::from_secs_f64(2.0 * self.seconds));
        let most = busy_ns()?.into_iter().zip(before).map(|(after, before)| after - before).max();
        let share = most.unwrap_or_default() as f64 / started.elapsed().as_nanos() as f64;
        Ok([(PROCESSOR.key, 100.0 * share)].into())
    }
}

fn figures(report: &Value) -> Result<Sample> {
    ensure!(report["errors"] == 0, "operations failed: {}", report["first_error"]);
    let figure = |key| Ok((key, report[key].as_f64().with_context(|| format!("no {key}"))?));
    [RATE.key, MEDIAN.key, TAIL.key, "backlog"].into_iter().map(figure).collect()
}

/// Runs the yardstick's `redis-benchmark`, which stops at any error.
fn get_rate(address: &str, requests: u64) -> Result<Sample> {
    let (host, port) = address.split_once(':').context("the address has no port")?;
    let flags =
        format!("-h {host} -p {port} -n {requests} --csv -t set,get -d 256 -r 10000 -c 50 -P 16");
    let table = peers::output(Command::new("redis-benchmark").args(flags.split(' ')))?;
    let rate = table.lines().find_map(|line| line.strip_prefix("\"GET\",\"")?.split('"').next());
    Ok([(RATE.key, rate.context("redis-benchmark gave no rate")?.parse()?)].into())
}

fn processor_ns(replica: &Value) -> Result<u64> {
    let dir = Path::new(replica["dir"].as_str().context("a replica has no folder")?);
    let threads =
        fs::read_dir(format!("/proc/{}/task", fs::read_to_string(dir.join("pid"))?.trim()))?;
    let time = |thread: PathBuf| -> Result<u64> {
        let figures = fs::read_to_string(thread.join("schedstat"))?;
        Ok(figures.split(' ').next().unwrap_or_default().parse()?)
    };
    threads.map(|thread| time(thread?.path())).sum()
}
