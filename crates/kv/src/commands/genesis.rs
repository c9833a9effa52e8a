//! Making a cluster: the owner's files, the CAS, and the owner's visit to it.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use hex::FromHex;
use recipe_attest::{Policy, Simulated, Tee};
use recipe_config::{CasFile, OwnerDir, Plan};
use recipe_net::EventLoop;
use recipe_replica::{Provisioner, Provisioning};
use recipe_shield::Entropy;
use recipe_trust::{Address, Name};

use crate::arguments::{self, DIR_DEFAULT, ModeFlags, ServerFlags, TransportFlag, TuningFlags};
use crate::exit::{Failure, Outcome};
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
    /// A seat, and where its replica will be reached; repeat for each
    #[arg(long = "seat", value_name = "NAME=HOST:PORT", required = true)]
    #[arg(value_parser = arguments::pair::<Name, Address>)]
    seats: Vec<(Name, Address)>,
    /// Where the CAS will be reached
    #[arg(long, value_name = "HOST:PORT")]
    cas: Address,
    /// The kind of TEE to accept; a simulated one protects nothing
    #[arg(long, value_parser = PossibleValuesParser::new(["simulated"]).map(|_| Tee::Simulated))]
    tee: Tee,
    /// The SHA-256 of the binary to allow [default: this binary's]
    #[arg(long, value_name = "HEX", value_parser = measurement)]
    measurement: Option<Simulated>,
    #[command(flatten)]
    mode: ModeFlags,
    #[command(flatten)]
    tuning: TuningFlags,
}

fn measurement(text: &str) -> Result<Simulated, &'static str> {
    FromHex::from_hex(text).map(Simulated::claiming).map_err(|_| "expected 64 hexadecimal digits")
}

impl Init {
    pub fn run(self) -> Outcome {
        let dir = self.dir.display();
        if recipe_local::is_local_folder(&self.dir) {
            return Err(Failure::usage(format!(
                "{dir}: belongs to \"recipe up\", which clears it; choose another --dir"
            )));
        }
        let plan = Plan {
            protection: self.mode.protection(),
            protocol: self.mode.protocol,
            capacity_bytes: self.tuning.capacity.as_u64(),
            election_timeout_ms: self.tuning.election_timeout_ms,
            policy: Policy {
                allow: vec![self.measurement.map_or_else(process::measure_self, Ok)?.build()],
            },
            cas: self.cas,
            seats: self.seats,
        };
        let owner = OwnerDir::create(&self.dir, plan, &mut Entropy::from_system())?;
        output::warn_of(self.tee);
        output::note("Next, run each of these, giving each host its own file and no other:");
        let (cas, cas_file) = (owner.cas(), owner.cas_path());
        output::note(format_args!("  recipe cas --config {}  # at {cas}", cas_file.display()));
        output::note(format_args!("  recipe provision --dir {dir}  # here"));
        for seat in &owner.charter().seats {
            let (file, address) = (OwnerDir::node_path(&self.dir, &seat.name), &seat.address);
            output::note(format_args!("  recipe node --config {}  # at {address}", file.display()));
        }
        output::line(owner.client_path().display())
    }
}

/// Run the CAS, which attests the first replica of each seat and then exits
#[derive(Args)]
#[command(after_help = "Example:\n  recipe cas --config prod/cas.toml --listen 0.0.0.0:7400")]
pub struct Cas {
    /// The CAS's file, from "recipe init"
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    server: ServerFlags,
}

impl Cas {
    pub fn run(self) -> Outcome {
        process::start_logging(self.server.log);
        let file = CasFile::read(&self.config)?;
        let (builder, address) = self.server.bind(file.listen())?;
        let mut event_loop = builder.build()?;
        let mut cas =
            recipe_replica::Cas::new(file.anchor(), process::attester()?, Entropy::from_system());
        tracing::info!(%address, "the CAS waits for \"recipe provision\"");
        (event_loop.run_until(&mut cas, |cas| cas.is_done().then_some(())))
            .map_err(process::loop_failed)
    }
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
        let charter = owner.charter().clone();
        if !recipe_protocols::NAMES.contains(&charter.protocol.as_str()) {
            let (name, choices) = (&charter.protocol, recipe_protocols::NAMES.join(", "));
            return Err(Failure::usage(format!(
                "the cluster file names protocol {name}; the choices are {choices}"
            )));
        }
        let cas = self.cas.as_ref().unwrap_or(owner.cas());
        let mut event_loop = EventLoop::builder().transport(self.transport.transport).build()?;
        let mut provisioner =
            Provisioner::new(owner.keys().clone(), charter, cas.clone(), Entropy::from_system());
        let deadline = Instant::now() + self.timeout;
        while Instant::now() < deadline {
            event_loop.step(&mut provisioner).map_err(process::loop_failed)?;
            match provisioner.progress() {
                Provisioning::Waiting => {}
                Provisioning::Attested(authority) => {
                    owner.record_authority(*authority)?;
                    provisioner.grant();
                }
                Provisioning::Done => {
                    output::note(format_args!("the CAS at {cas} is attested and provisioned"));
                    return Ok(());
                }
                Provisioning::Failed(refusal) => {
                    return Err(Failure::no(format!("the CAS at {cas} is refused: {refusal}")));
                }
            }
        }
        let failure =
            Failure::unavailable(format!("no CAS answers at {cas}: {}", provisioner.obstacle()));
        Err(match owner.authority()? {
            Some(_) => failure.advise("this cluster already has its CAS, which exits when done"),
            None => failure.advise("start \"recipe cas\" there"),
        })
    }
}
