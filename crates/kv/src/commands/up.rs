//! A cluster on this machine, in the foreground.

mod given;

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::Duration;

use clap::Args;
use recipe_attest::Tee;
use recipe_client::Config;
use recipe_gateway::{Access, Endpoint, Gateway};
use recipe_local::{Cluster, Event, Replica, Settings, Watch};
use recipe_trust::Durability;
use serde_json::json;

use self::given::Given;
use crate::arguments::{
    BusyPollFlag, DIR_DEFAULT, ModeFlags, ReplicasFlag, SeatsFlag, ShardsFlag, TransportFlag,
    TuningFlags,
};
use crate::exit::{Failure, Outcome};
use crate::output;
use crate::process::Interrupt;

const POLL: Duration = Duration::from_millis(50);
/// How long a Redis command may take, besides an election.
const REDIS_PATIENCE: Duration = Duration::from_secs(5);

/// Run a cluster on loopback with a simulated TEE until interrupted; the next run recovers its data
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe up --replicas 5
  recipe put greeting hello    # in another terminal, in the same folder")]
pub struct Up {
    // First, because reading the other fields uses their matches up.
    #[command(flatten)]
    given: Given,
    /// Where to keep the cluster's files and logs
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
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
    busy_poll: BusyPollFlag,
    #[command(flatten)]
    tuning: TuningFlags,
    /// The loopback port for Redis clients; 0 picks a free one
    #[arg(long, value_name = "PORT", default_value_t = 6379)]
    redis_port: u16,
    /// Recover the folder's cluster even if acknowledged writes may be lost
    #[arg(long)]
    accept_loss: bool,
    /// Once it serves, print one line of JSON
    #[arg(long)]
    json: bool,
}

impl Up {
    pub fn run(self) -> Outcome {
        let settings = Settings {
            replicas: self.size.replicas,
            shards: self.shards.shards,
            seats: self.seats.seats,
            protection: self.mode.protection(),
            durability: self.mode.durability_or(Durability::Sync),
            accepts_loss: self.accept_loss,
            lease_drift_percent: self.mode.lease_drift_percent,
            protocol: self.mode.protocol,
            capacity_bytes: self.tuning.capacity.as_u64(),
            election_timeout_ms: self.tuning.election_timeout_ms,
            transport: self.transport.transport.on_loopback()?,
            busy_poll: self.busy_poll.get(),
            ..Settings::default()
        };
        self.given.refuse_changes(&self.dir, &settings)?;
        // A busy port is most often that of another "up" in this folder.
        let gateway = bind_gateway(self.redis_port).or_else(|busy| {
            recipe_local::require_idle(&self.dir).map_err(Into::into).and(Err(busy))
        })?;
        let cluster = Cluster::start(&self.dir, &settings)?;
        let timeout = REDIS_PATIENCE + 4 * Duration::from_millis(settings.election_timeout_ms);
        let redis = gateway.endpoint();
        let _gateway = gateway.start(Config::load(cluster.client_path())?, timeout)?;
        let interrupt = Interrupt::catch();
        output::warn_of(Tee::Simulated);
        if let Some(warnings) = cluster.recovery_warnings() {
            warnings.iter().for_each(output::note);
            output::note(format_args!("recovered the cluster in {}", self.dir.display()));
        }
        if cluster.replaced_another() {
            output::note(format_args!(
                "{} held an earlier cluster, whose data and credentials ended with it; this one \
                 is new and empty",
                self.dir.display()
            ));
        }
        if self.json { print_json(&cluster, &redis) } else { print_text(&cluster, &redis) }?;

        let mut watch = Watch::new(&cluster);
        while !interrupt.has_come() {
            watch.poll().into_iter().for_each(|event| output::note(describe(event, &cluster)));
            sleep(POLL);
        }
        Ok(())
    }
}

fn bind_gateway(port: u16) -> Outcome<Gateway> {
    let endpoint = Endpoint::Tcp((Ipv4Addr::LOCALHOST, port).into());
    Gateway::bind(endpoint, Access::default())
        .map_err(|error| Failure::from(error).advise("pass --redis-port 0 to pick a free port"))
}

fn print_json(cluster: &Cluster, redis: &Endpoint) -> Outcome {
    let entry = |replica: &Replica| {
        let (dir, shards) = (replica.dir().to_string_lossy(), replica.shards());
        let (seat, address, metrics) = (replica.seat(), replica.address(), replica.metrics());
        json!({"seat": seat, "address": address, "metrics": metrics, "dir": dir, "shards": shards})
    };
    let replicas: Vec<_> = cluster.replicas().iter().map(entry).collect();
    let config = cluster.client_path();
    output::json(
        &json!({"config": config.to_string_lossy(), "redis": redis.to_string(), "replicas": replicas}),
    )
}

fn print_text(cluster: &Cluster, redis: &Endpoint) -> Outcome {
    output::line(format_args!("serving; the client file is {}", cluster.client_path().display()))?;
    for replica in cluster.replicas() {
        let (seat, address, dir) = (replica.seat(), replica.address(), replica.dir().display());
        let shards = match cluster.owner().charters().len() {
            1 => String::new(),
            _ => format!("  shards {:?}", replica.shards()),
        };
        let metrics = replica.metrics();
        output::line(format_args!("  {seat}  {address}  http://{metrics}/metrics  {dir}{shards}"))?;
    }
    output::line(format_args!("Redis clients connect to {redis}"))?;
    output::note(match cluster.owner().charter().durability {
        Durability::Sync => {
            "Ctrl-C stops the cluster, and \"recipe up\" starts it again with its data"
        }
        Durability::Memory => "Ctrl-C stops the cluster, and its data ends with it",
    });
    Ok(())
}

fn describe(event: Event<'_>, cluster: &Cluster) -> String {
    match event {
        Event::Ended(replica, Ok(status)) => format!(
            "replica {} ended ({status}) and is restarted; its log is {}",
            replica.seat(),
            replica.log().display()
        ),
        Event::Ended(replica, Err(error)) => {
            format!("replica {} cannot be started yet: {error}", replica.seat())
        }
        Event::Rejoined(replica) => format!("replica {} has rejoined", replica.seat()),
        Event::Removed(replica) => {
            format!("seat {} was removed, so its replica stays down", replica.seat())
        }
        Event::Lost(shard) => {
            let whose = match cluster.owner().charters().len() {
                1 => "the replicas".to_owned(),
                _ => format!("shard {shard}"),
            };
            let remedy = match cluster.owner().charter().durability {
                Durability::Sync => "to recover its data from the disks",
                Durability::Memory => "for a new, empty cluster: the data is lost",
            };
            format!(
                "error: no majority of {whose} is left, so its requests are refused; run \"recipe up\" again {remedy}"
            )
        }
    }
}
