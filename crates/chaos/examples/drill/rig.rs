//! The cluster that a drill measures, and the gauges on it.

use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};
use std::{fmt, fs};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::{Args, value_parser};
use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_local::{Cluster, Replica, Settings};
use recipe_session::control::Member;
use recipe_trust::{Durability, Name, SEATS_MAX};

const POLL: Duration = Duration::from_millis(20);
/// Long enough to replace a replica that holds gigabytes.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Args)]
pub struct Shape {
    /// The binary to measure
    #[arg(long, global = true, env = "RECIPE", default_value = "target/release/recipe")]
    pub binary: PathBuf,
    /// The replication protocol
    #[arg(long, global = true, default_value = "raft")]
    pub protocol: Name,
    /// How many replicas
    #[arg(long, global = true, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = value_parser!(u8).range(3..=SEATS_MAX as i64))]
    pub replicas: u8,
}

impl Shape {
    pub fn settings(&self, durability: Durability) -> Settings {
        Settings {
            durability,
            binary: self.binary.clone(),
            protocol: self.protocol.clone(),
            replicas: self.replicas.into(),
            ..Settings::default()
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {} replicas of {}", self.protocol, self.replicas, self.binary.display())
    }
}

/// A cluster such as `recipe up --durability memory` starts.
pub struct Rig {
    pub cluster: Cluster,
    pub config: Config,
    client: Client,
}

impl Rig {
    pub fn start(shape: &Shape) -> Result<Self> {
        let cluster = Cluster::temporary(&shape.settings(Durability::Memory))?;
        let config = Config::load(cluster.client_path())?;
        Ok(Self { client: Client::connect(config.clone())?, cluster, config })
    }

    /// Waits until every seat is healthy.
    pub fn await_health(&self) -> Result<Vec<Member>> {
        self.await_members(|_| true)
    }

    /// Writes a key and waits until every seat reports it, so that no report predates the start.
    pub fn await_first_write(&self) -> Result<Vec<Member>> {
        self.client.put("drill", "value")?;
        let has_it = |member: &Member| member.report.as_ref().is_some_and(|report| report.keys > 0);
        self.await_members(|members| members.iter().all(has_it))
    }

    /// Waits until a successor of `former` holds the seat, and every seat is healthy.
    pub fn await_successor(&self, seat: usize, former: &Member) -> Result<Vec<Member>> {
        self.await_members(|members| members[seat].incarnation > former.incarnation)
    }

    fn await_members(&self, wanted: impl Fn(&[Member]) -> bool) -> Result<Vec<Member>> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Ok(status) = self.client.status()
                && status.serving
                && status.members.iter().all(|member| member.healthy)
                && wanted(&status.members)
            {
                return Ok(status.members);
            }
            ensure!(Instant::now() < deadline, "the cluster did not return to health");
            sleep(POLL);
        }
    }

    /// Each replica's resident memory now.
    pub fn resident(&self) -> Result<Vec<ByteSize>> {
        self.cluster.replicas().iter().map(|replica| gauge(replica, "VmRSS:")).collect()
    }

    /// The most that each replica's current process has had resident.
    pub fn peaks(&self) -> Result<Vec<ByteSize>> {
        self.cluster.replicas().iter().map(|replica| gauge(replica, "VmHWM:")).collect()
    }

    /// The seats' names, to head a table of sizes.
    pub fn heading(&self) -> String {
        columns(self.cluster.replicas().iter().map(Replica::seat))
    }
}

fn gauge(replica: &Replica, name: &str) -> Result<ByteSize> {
    let is_down = || format!("replica {} is down", replica.seat());
    let status =
        fs::read_to_string(format!("/proc/{}/status", replica.pid().with_context(is_down)?))?;
    let line = status.lines().find_map(|line| line.strip_prefix(name)).with_context(is_down)?;
    Ok(ByteSize::kib(line.trim_end_matches("kB").trim().parse()?))
}

pub fn columns(cells: impl IntoIterator<Item = impl ToString>) -> String {
    cells.into_iter().map(|cell| format!("{:>12}", cell.to_string())).collect()
}

/// The seat that takes writes, or the first where all do.
pub fn leader(members: &[Member]) -> usize {
    members.iter().position(|member| matches!(&*member.role, "leader" | "head")).unwrap_or(0)
}

/// How many seats have another replica than they had, whose counters and peak began again.
pub fn replaced(before: &[Member], after: &[Member]) -> usize {
    before.iter().zip(after).filter(|(old, new)| old.incarnation != new.incarnation).count()
}
