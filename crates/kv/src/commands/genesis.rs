//! Making a cluster: the owner's files, the CAS, and the owner's visit to it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use recipe_attest::{Build, Measurement, Policy, Tee};
use recipe_config::{CasFile, OwnerDir, Plan, Spread};
use recipe_replica::{Provisioner, Provisioning};
use recipe_shield::Entropy;
use recipe_trust::{Address, Anchor, Durability, Name};

use super::shards;
use crate::arguments::{self, DIR_DEFAULT, ModeFlags, ShardsFlag, TransportFlag, TuningFlags};
use crate::crew::Crew;
use crate::exit::{Failure, Outcome};
use crate::firmware::{self, FirmwareFlag};
use crate::server::{Door, ServerFlags};
use crate::tee::{self, PlatformFlags, SharedAttester, TeeFlags};
use crate::{output, process};

/// Write the files of a new cluster: the owner's, the CAS's, each seat's and an administrator's
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe init --dir prod --tee simulated --cas 10.0.0.9:7400 \\
    --seat n1=10.0.0.1:7401 --seat n2=10.0.0.2:7401 --seat n3=10.0.0.3:7401")]
pub struct Init {
    /// The owner's folder
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    /// A seat, and where it will be reached, each shard adding its number to the port; repeat for
    /// each. For a cluster over datagrams, begin every address with udp://
    #[arg(long = "seat", value_name = "NAME=HOST:PORT", required = true)]
    #[arg(value_parser = arguments::pair::<Name, Address>)]
    seats: Vec<(Name, Address)>,
    /// Where the CAS will be reached
    #[arg(long, value_name = "HOST:PORT")]
    cas: Address,
    #[command(flatten)]
    shards: ShardsFlag,
    /// How many of the seats hold each shard [default: all]
    #[arg(long, value_name = "N")]
    replicas: Option<usize>,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    mode: ModeFlags,
    /// A protocol that this binary lacks, for replicas built on the recipe-bft library
    #[arg(long, value_name = "NAME", conflicts_with_all = ["protocol", "durability"])]
    custom_protocol: Option<Name>,
    #[command(flatten)]
    tuning: TuningFlags,
}

#[derive(Args)]
struct PolicyFlags {
    /// The kind of TEE to accept: sgx, tdx, snp, or simulated, which protects nothing
    #[arg(long, required_unless_present = "allow")]
    tee: Option<Tee>,
    /// A measurement to allow on it; may be repeated [default for simulated: this binary's]
    #[arg(long = "measurement", value_name = "HEX", requires = "tee")]
    measurements: Vec<Measurement>,
    /// Allow a measurement on any kind of TEE, to mix vendors; may be repeated
    #[arg(long, value_name = "TEE=HEX", value_parser = arguments::pair::<Tee, Measurement>)]
    allow: Vec<(Tee, Measurement)>,
    #[command(flatten)]
    platform: PlatformFlags,
    #[command(flatten)]
    firmware: FirmwareFlag,
}

impl PolicyFlags {
    fn policy(self) -> Outcome<Policy> {
        let mut builds = match (self.tee, self.measurements.is_empty()) {
            (None, _) => Vec::new(),
            (Some(Tee::Simulated), true) => vec![tee::measure_self()?.build()],
            (Some(tee), true) => {
                let failure = Failure::usage(format!("--tee {tee} needs a --measurement"));
                return Err(failure.advise("\"recipe attest report\" prints a machine's own"));
            }
            (Some(tee), false) => self
                .measurements
                .into_iter()
                .map(|measurement| Build { tee, measurement })
                .collect(),
        };
        builds.extend(self.allow.into_iter().map(|(tee, measurement)| Build { tee, measurement }));
        builds.sort_by_key(|build| build.tee);
        let mut policy = self.platform.policy(builds);
        policy.validate().map_err(Failure::usage)?;
        self.firmware.raise(&mut policy)?;
        Ok(Policy { collateral_floor: process::unix_time(), ..policy })
    }
}

impl Init {
    pub fn run(self) -> Outcome {
        let dir = self.dir.display();
        if recipe_local::is_local_folder(&self.dir) {
            return Err(Failure::usage(format!(
                "{dir}: belongs to \"recipe up\", which manages it; choose another --dir"
            )));
        }
        let plan = Plan {
            durability: self.mode.durability_or(if self.custom_protocol.is_some() {
                Durability::Memory
            } else {
                Durability::Sync
            }),
            protection: self.mode.protection(),
            lease_drift_percent: self.mode.lease_drift_percent,
            protocol: self.custom_protocol.unwrap_or(self.mode.protocol),
            capacity_bytes: self.tuning.capacity.as_u64(),
            election_timeout_ms: self.tuning.election_timeout_ms,
            policy: self.policy.policy()?,
            cas: self.cas,
            seats: self.seats,
            spread: Spread { shards: self.shards.shards, replicas: self.replicas },
        };
        let owner = OwnerDir::create(&self.dir, plan, &mut Entropy::from_system())?;
        if owner.charter().policy.accepts(Tee::Simulated) {
            output::warn_of(Tee::Simulated);
        }
        output::note("Next, run each of these, giving each host its own file and no other:");
        let (cas, cas_file) = (owner.cas(), owner.cas_path());
        output::note(format_args!("  recipe cas --config {}  # at {cas}", cas_file.display()));
        output::note(format_args!("  recipe provision --dir {dir}  # here"));
        for seat in owner.seats() {
            let (file, address) = (OwnerDir::node_path(&self.dir, &seat.name), &seat.address);
            output::note(format_args!("  recipe node --config {}  # at {address}", file.display()));
        }
        output::line(owner.client_path().display())
    }
}

/// Run the CAS, which attests each seat's replica for genesis or a recovery, and then exits
#[derive(Args)]
#[command(after_help = "Example:\n  recipe cas --config prod/cas.toml --listen 0.0.0.0:7400")]
pub struct Cas {
    /// The CAS's file, from "recipe init"
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    tee: TeeFlags,
}

impl Cas {
    pub fn run(self) -> Outcome {
        self.server.log.start();
        let file = CasFile::read(&self.config)?;
        let job = |shard| {
            Ok((shard, (file.anchor().of_shard(shard), self.server.bind(file.listen(), shard)?)))
        };
        let jobs = (0..file.shards()).map(job).collect::<Outcome<_>>()?;
        let attester = self.tee.attester()?;
        Crew::run(jobs, |crew, (anchor, door)| found_shard(crew, anchor, &door, attester.clone()))
    }
}

/// Serves until every shard is founded, so that an interrupted provisioning finds them all again.
fn found_shard(crew: &Crew, anchor: Anchor, door: &Door, attester: SharedAttester) -> Outcome {
    let mut event_loop = door.builder()?.build()?;
    if !crew.muster() {
        return Ok(());
    }
    let mut cas = recipe_replica::Cas::new(anchor, Box::new(attester), Entropy::from_system());
    tracing::info!(address = %door.address, "the CAS waits for \"recipe provision\" or \"recipe recover\"");
    let mut is_resting = false;
    let ended = event_loop.run_until(&mut cas, |cas| {
        let is_last = cas.is_done() && !std::mem::replace(&mut is_resting, true) && crew.rest();
        (is_last || crew.is_ending()).then_some(())
    });
    ended.map_err(process::loop_failed)
}

/// Attest the CAS and hand it the signed cluster file; a cluster is provisioned once
#[derive(Args)]
#[command(after_help = "Example:\n  recipe provision --dir prod")]
pub struct Provision {
    /// The owner's folder
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    /// Reach the CAS here rather than where the cluster file says
    #[arg(long, value_name = "HOST:PORT")]
    cas: Option<Address>,
    /// How long to keep trying
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = arguments::seconds)]
    timeout: Duration,
    #[command(flatten)]
    transport: TransportFlag,
}

impl Provision {
    pub fn run(self) -> Outcome {
        let owner = OwnerDir::open(&self.dir)?;
        let charter = owner.charter();
        firmware::require_minimum(&charter.policy, "set amd.tcb_min in the cluster file")?;
        if !recipe_protocols::NAMES.contains(&charter.protocol.as_str()) {
            let (name, choices) = (&charter.protocol, recipe_protocols::NAMES.join(", "));
            output::note(format_args!(
                "warning: \"recipe node\" cannot run protocol {name}, only {choices}"
            ));
        }
        let cas = self.cas.as_ref().unwrap_or(owner.cas());
        let (deadline, shards) = (Instant::now() + self.timeout, owner.charters().len());
        for shard in 0..shards {
            (self.provision_shard(&owner, shard, &cas.of_shard(shard)?, deadline))
                .map_err(|failure| failure.in_shard(shards::label(shard, shards)))?;
        }
        output::note(format_args!("the CAS at {cas} is attested and provisioned"));
        Ok(())
    }

    /// Attests the CAS of one shard, and grants that shard to its key.
    fn provision_shard(
        &self,
        owner: &OwnerDir,
        shard: usize,
        cas: &Address,
        deadline: Instant,
    ) -> Outcome {
        let charter = owner.charters()[shard].clone();
        let mut event_loop = self.transport.dialer(owner.cas())?;
        let mut provisioner =
            Provisioner::new(owner.keys().clone(), charter, cas.clone(), Entropy::from_system())
                .with_disk_key(owner.disk_key(shard));
        while Instant::now() < deadline {
            event_loop.step(&mut provisioner).map_err(process::loop_failed)?;
            let failure = match provisioner.progress() {
                Provisioning::Waiting => continue,
                Provisioning::Attested(authority) => {
                    match owner.record_authority(shard, *authority) {
                        Ok(()) => {
                            provisioner.grant();
                            continue;
                        }
                        Err(error) => error.into(),
                    }
                }
                Provisioning::Done => return Ok(()),
                Provisioning::Failed(refusal) => {
                    Failure::no(format!("the CAS at {cas} is refused: {refusal}"))
                }
            };
            return Err(match provisioner.is_in_doubt() {
                true => failure.then(Failure::unavailable("an earlier CAS may be provisioned")),
                false => failure,
            });
        }
        let failure =
            Failure::unavailable(format!("no CAS answers at {cas}: {}", provisioner.obstacle()));
        Err(match owner.authority(shard)? {
            Some(_) => failure.advise("this cluster already has its CAS, which exits when done; after losing a majority, use \"recipe recover\""),
            None => failure.advise("start \"recipe cas\" there"),
        })
    }
}
