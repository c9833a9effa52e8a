//! Flags that several commands share, and the spelling of values.

use std::fmt::Display;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};
use clap::{Args, ValueEnum};
use recipe_client::blocking::Client;
use recipe_client::{Config, Consistency};
use recipe_local::{Cluster, Settings};
use recipe_net::{EventLoop, Transport};
use recipe_shield::Protection;
use recipe_trust::{Address, Charter, Durability, Name, SEATS_MAX, SHARDS_MAX};

use crate::exit::{Failure, Outcome};

/// The owner's folder when none is named.
pub const DIR_DEFAULT: &str = ".recipe";
/// The most processes in a cluster on this machine.
const LOCAL_SEATS_MAX: u64 = 48;
const SECONDS_MAX: f64 = 1e7;

#[derive(Args)]
pub struct ClientFlags {
    /// The client file
    #[arg(long, value_name = "FILE", env = "RECIPE_CONFIG", default_value = ".recipe/client.toml")]
    pub config: PathBuf,
    /// How long to keep trying
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    pub timeout: Duration,
}

impl ClientFlags {
    pub fn load(&self) -> Outcome<Config> {
        Config::load(&self.config).map_err(|error| match self.config.exists() {
            true => Failure::from(error),
            false => Failure::from(error).advise("run \"recipe up\" here, or pass --config"),
        })
    }

    /// A client whose calls have what connecting left of the timeout.
    pub fn connect(&self) -> Outcome<Client> {
        let config = self.load()?;
        let started = Instant::now();
        let client = Client::connect(config.timeout(self.timeout))?;
        Ok(client.with_timeout(self.timeout.saturating_sub(started.elapsed())))
    }
}

#[derive(Args)]
pub struct ModeFlags {
    /// The replication protocol
    #[arg(long, default_value = "raft", value_parser = protocol())]
    pub protocol: Name,
    /// What a quorum does before a write is acknowledged [default: sync; for bench, memory]
    #[arg(long)]
    durability: Option<Keeping>,
    /// Authenticate frames and host memory without encrypting them
    #[arg(long)]
    integrity_only: bool,
    /// Allow lease reads, trusting every replica's clock to keep within this of real time; 0
    /// forbids them
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=50))]
    pub lease_drift_percent: u32,
}

#[derive(Clone, Copy, ValueEnum)]
enum Keeping {
    /// Writes it to disk, so that the cluster can be recovered after all replicas stop
    Sync,
    /// Holds it in memory, so that losing a majority loses everything
    Memory,
}

impl ModeFlags {
    pub fn durability_or(&self, default: Durability) -> Durability {
        self.durability.map_or(default, |keeping| match keeping {
            Keeping::Sync => Durability::Sync,
            Keeping::Memory => Durability::Memory,
        })
    }

    pub fn protection(&self) -> Protection {
        if self.integrity_only { Protection::IntegrityOnly } else { Protection::Confidential }
    }
}

#[derive(Args)]
pub struct ConsistencyFlag {
    /// How fresh reads must be
    #[arg(long, default_value = "linearizable")]
    consistency: Freshness,
}

#[derive(Clone, Copy, ValueEnum)]
enum Freshness {
    /// Sees every acknowledged write
    Linearizable,
    /// The same while clocks keep within the cluster's --lease-drift-percent
    Lease,
    /// One replica answers alone, and may miss other clients' writes
    Sequential,
}

impl ConsistencyFlag {
    pub fn get(&self) -> Consistency {
        match self.consistency {
            Freshness::Linearizable => Consistency::Linearizable,
            Freshness::Lease => Consistency::Lease,
            Freshness::Sequential => Consistency::Sequential,
        }
    }
}

#[derive(Args)]
pub struct TuningFlags {
    /// How much each shard may hold, such as 1048576 or 512MiB
    #[arg(long, value_name = "SIZE", default_value_t = ByteSize(Charter::CAPACITY_BYTES_DEFAULT))]
    pub capacity: ByteSize,
    /// How long a replica may be silent before others act on it; raise it for wide-area links
    #[arg(long, value_name = "MS", default_value_t = Charter::ELECTION_TIMEOUT_MS_DEFAULT)]
    pub election_timeout_ms: u64,
}

#[derive(Args)]
pub struct ReplicasFlag {
    /// How many replicas of each shard
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=SEATS_MAX as u64))]
    pub replicas: usize,
}

#[derive(Args)]
pub struct ShardsFlag {
    /// How many shards to divide the keys among, each with its own replicas and threads
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=SHARDS_MAX as u64))]
    pub shards: usize,
}

#[derive(Args)]
pub struct SeatsFlag {
    /// How many processes to spread the shards over [default: as many as --replicas]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=LOCAL_SEATS_MAX))]
    pub seats: Option<usize>,
}

#[derive(Args)]
pub struct TransportFlag {
    /// How bytes reach the network: uring, tcp, udp, xdp, dpdk or rdma; auto is udp at udp://
    /// addresses, and otherwise uring where it works
    #[arg(long, default_value_t)]
    pub transport: Transport,
}

impl TransportFlag {
    /// What a cluster on this machine's loopback will run on.
    pub fn on_loopback(&self) -> Outcome<Transport> {
        Ok(EventLoop::builder().transport(self.transport.on_loopback()?).build()?.transport())
    }

    /// A loop that dials the cluster which has `address`.
    pub fn dialer(&self, address: &Address) -> Outcome<EventLoop> {
        Ok(EventLoop::builder().transport(self.transport.at(address.as_str())?).build()?)
    }
}

#[derive(Args)]
pub struct LossFlag {
    /// With --transport udp, lose this share of the datagrams, and repeat and reorder as many
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=25))]
    pub loss_percent: Option<u8>,
}

impl LossFlag {
    /// Starts a temporary cluster on a network that is this bad.
    pub fn start(&self, settings: Settings) -> Outcome<Cluster> {
        let Some(percent) = self.loss_percent else { return Ok(Cluster::temporary(&settings)?) };
        if !settings.transport.uses_datagrams() {
            return Err(Failure::usage("--loss-percent needs --transport udp"));
        }
        let cluster = Cluster::temporary(&Settings { relays: true, ..settings })?;
        cluster.relays().for_each(|relay| relay.spoil(percent));
        Ok(cluster)
    }
}

#[derive(Args)]
pub struct BusyPollFlag {
    /// Poll without sleeping for this long after each input, which takes a core for each shard
    #[arg(long, value_name = "MICROSECONDS", default_value_t = 0)]
    busy_poll_us: u64,
}

impl BusyPollFlag {
    pub fn get(&self) -> Duration {
        Duration::from_micros(self.busy_poll_us)
    }
}

pub fn protocol() -> impl TypedValueParser<Value = Name> {
    PossibleValuesParser::new(recipe_protocols::NAMES.iter().copied()).try_map(Name::try_from)
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds @ 0.001..=SECONDS_MAX) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(format!("expected seconds from 0.001 to {SECONDS_MAX}")),
    }
}

/// Reads `LEFT=RIGHT`.
pub fn pair<L, R>(text: &str) -> Result<(L, R), String>
where
    L: FromStr<Err: Display>,
    R: FromStr<Err: Display>,
{
    let (left, right) = text.split_once('=').ok_or("expected two parts joined by '='")?;
    let left = left.parse().map_err(|error: L::Err| error.to_string())?;
    Ok((left, right.parse().map_err(|error: R::Err| error.to_string())?))
}
