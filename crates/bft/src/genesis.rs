//! Founding a cluster of your own program.
//!
//! 1. The owner [writes](Plan::write) the cluster's files, and gives each host its own.
//! 2. One host runs the configuration and attestation service with [`run_cas`].
//! 3. The owner attests the CAS and hands it the cluster file with [`provision`].
//! 4. Each seat's host opens its [`Seat`](crate::Seat) and runs a replica or an endpoint.
//!
//! The CAS must pass the same policy as the replicas, so make it a mode of the same program. The
//! files are those of `recipe init`, so `recipe status`, `member` and `credential` work on them.

use std::path::Path;
use std::time::Duration;

use recipe_attest::{Policy, Simulated};
use recipe_config::{CasFile, OwnerDir, Spread};
use recipe_net::{EventLoop, Port, Transport};
use recipe_replica::{Cas, Provisioner, Provisioning};
use recipe_shield::{Entropy, Protection};
use recipe_trust::{Anchor, Charter, Durability};

use crate::seat::listen;
use crate::tee::measure_self;
use crate::{Error, ErrorKind, Stop, Tee};

/// The protocol and the seats of a new cluster.
#[derive(Clone, Debug)]
#[must_use]
pub struct Plan {
    protocol: String,
    cas: String,
    seats: Vec<(String, String)>,
}

impl Plan {
    /// A confidential cluster that runs `protocol`, and whose CAS is reached at `HOST:PORT`.
    pub fn new(protocol: &str, cas: &str) -> Self {
        Self { protocol: protocol.to_owned(), cas: cas.to_owned(), seats: Vec::new() }
    }

    /// Adds a seat, whose replica is reached at `HOST:PORT`.
    pub fn seat(mut self, name: &str, address: &str) -> Self {
        self.seats.push((name.to_owned(), address.to_owned()));
        self
    }

    /// Writes the owner's folder, and overwrites nothing.
    ///
    /// `cas.toml` is for the CAS, `seats/NAME.toml` for each seat, and `client.toml` for the
    /// administrator. The policy in `cluster.toml` allows this executable in a simulated TEE, which
    /// protects nothing. Edit that file before [`provision`] to allow a hardware measurement in its
    /// place, or to change any other setting but the durability.
    pub fn write(self, dir: impl AsRef<Path>) -> Result<(), Error> {
        self.write_allowing(dir.as_ref(), &measure_self()?).map(drop)
    }

    pub(crate) fn write_allowing(self, dir: &Path, code: &Simulated) -> Result<OwnerDir, Error> {
        let seats = self.seats.iter().map(|(name, address)| Ok((parse(name)?, parse(address)?)));
        let plan = recipe_config::Plan {
            durability: Durability::Memory,
            protocol: parse(&self.protocol)?,
            protection: Protection::Confidential,
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            policy: Policy::allowing([code.build()]),
            cas: parse(&self.cas)?,
            seats: seats.collect::<Result<_, Error>>()?,
            spread: Spread::default(),
        };
        OwnerDir::create(dir, plan, &mut Entropy::from_system()).map_err(Error::config)
    }
}

fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(text: &str) -> Result<T, Error> {
    text.parse().map_err(|cause| Error::config(format!("{text:?}: {cause}")))
}

/// Runs the CAS until every seat has had a replica.
pub fn run_cas(cas_file: impl AsRef<Path>, tee: Tee) -> Result<(), Error> {
    let file = CasFile::read(cas_file).map_err(Error::config)?;
    Error::check_unsharded(file.shards() == 1)?;
    serve_cas(file.anchor(), listen(file.listen())?, tee, &Stop::new())
}

pub(crate) fn serve_cas(anchor: Anchor, port: Port, tee: Tee, stop: &Stop) -> Result<(), Error> {
    let mut event_loop = EventLoop::builder().listen(port).build().map_err(Error::config)?;
    let mut cas = Cas::new(anchor, tee.into_attester(), Entropy::from_system());
    (event_loop.run_until(&mut cas, |cas| (cas.is_done() || stop.is_requested()).then_some(())))
        .map_err(Error::loop_failed)
}

/// Attests the CAS and hands it the signed cluster file, trying for at most `timeout`.
///
/// A cluster is provisioned once: the owner's folder records the CAS's key, and refuses another.
pub fn provision(dir: impl AsRef<Path>, timeout: Duration) -> Result<(), Error> {
    let owner = OwnerDir::open(dir.as_ref()).map_err(Error::config)?;
    Error::check_unsharded(owner.charters().len() == 1)?;
    Error::check_in_memory(owner.charter().durability == Durability::Memory)?;
    let (keys, charter, cas) = (owner.keys().clone(), owner.charter().clone(), owner.cas());
    if charter.policy.lacks_firmware_minimum() {
        return Err(Error::config("SEV-SNP needs amd.tcb_min in the cluster file"));
    }
    let mut provisioner = Provisioner::new(keys, charter, cas.clone(), Entropy::from_system());
    let builder = EventLoop::builder().transport(Transport::of(cas.as_str()));
    let mut event_loop = builder.build().map_err(Error::config)?;
    let mut kind = ErrorKind::Unavailable;
    while event_loop.now() < timeout {
        event_loop.step(&mut provisioner).map_err(Error::loop_failed)?;
        let is_in_doubt = provisioner.is_in_doubt();
        let doubted = |error: Error| match is_in_doubt {
            true => Error::unknown(format!("{error}; an earlier CAS may be provisioned")),
            false => error,
        };
        match provisioner.progress() {
            Provisioning::Waiting => {}
            Provisioning::Attested(authority) => {
                owner.record_authority(0, *authority).map_err(Error::config).map_err(doubted)?;
                provisioner.grant();
                kind = ErrorKind::Unknown;
            }
            Provisioning::Done => return Ok(()),
            Provisioning::Failed(refusal) => {
                let error = Error::refused(format!("the CAS at {cas} is refused: {refusal}"));
                return Err(doubted(error));
            }
        }
    }
    Err(Error::new(kind, format!("no CAS answers at {cas}: {}", provisioner.obstacle())))
}
