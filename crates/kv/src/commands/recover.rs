//! Starting a new generation from the seats' disks.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use clap::Args;
use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_config::{OwnerDir, Renewal};
use recipe_replica::{Finding, Findings, Provisioner, Provisioning, Stage, Terms};
use recipe_shield::Entropy;
use recipe_trust::{Address, Durability, Grant, Name, Refusal};

use super::shards;
use crate::arguments::{self, DIR_DEFAULT, TransportFlag};
use crate::exit::{Failure, Outcome};
use crate::{firmware, output, process};

const POLL: Duration = Duration::from_millis(5);
const AT_STAKE: &str =
    "acknowledged writes and revocations may be missing, and versions may repeat";

/// Start a new generation from the seats' disks, after a majority of the replicas was lost
#[derive(Args)]
#[command(after_help = "\
First run the CAS, and start every seat's replica anew, also those that are still running.
With --shard, restart them one at a time, so that the other shards keep their majorities.

Example:
  recipe recover --dir prod
  recipe recover --dir prod --without n3 --accept-loss")]
pub struct Recover {
    /// The owner's folder
    #[arg(long, default_value = DIR_DEFAULT)]
    dir: PathBuf,
    /// Do not wait for this seat; it can join later, and its disk is then overwritten. May be repeated
    #[arg(long, value_name = "SEAT")]
    without: Vec<Name>,
    /// Go on even if acknowledged writes may be lost
    #[arg(long)]
    accept_loss: bool,
    /// Recover only this shard; may be repeated [default: all]
    #[arg(long = "shard", value_name = "N")]
    shards: Vec<usize>,
    /// Reach the CAS here rather than where the cluster file says
    #[arg(long, value_name = "HOST:PORT")]
    cas: Option<Address>,
    /// How long to wait for the CAS, and then for each seat to read its disk
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = arguments::seconds)]
    timeout: Duration,
    #[command(flatten)]
    transport: TransportFlag,
}

impl Recover {
    pub fn run(self) -> Outcome {
        let owner = OwnerDir::open(&self.dir)?;
        let count = owner.charters().len();
        let chosen =
            if self.shards.is_empty() { (0..count).collect() } else { self.shards.clone() };
        self.check(&owner, &chosen)?;
        let labelled =
            |shard| move |failure: Failure| failure.in_shard(shards::label(shard, count));
        // A shard that has started but does not serve is no reason to leave the rest down.
        let mut failures = Vec::new();
        for shard in chosen {
            let started = self.recover(&owner, shard);
            let has_started = started.is_ok();
            let served =
                started.and_then(|generation| self.await_service(&owner, shard, generation));
            failures.extend(served.map_err(labelled(shard)).err());
            if !has_started {
                break;
            }
        }
        failures.into_iter().reduce(Failure::then).map_or(Ok(()), Err)
    }

    fn check(&self, owner: &OwnerDir, chosen: &[usize]) -> Outcome {
        firmware::require_minimum(&owner.charter().policy, "set amd.tcb_min in the cluster file")?;
        if owner.charter().durability == Durability::Memory {
            let failure = Failure::usage("this cluster keeps nothing on disk");
            return Err(failure.advise("make a new one, and use \"recipe restore\""));
        }
        if let Some(name) =
            self.without.iter().find(|name| owner.seats().iter().all(|seat| seat.name != **name))
        {
            return Err(Failure::usage(format!(
                "--without {name}: the cluster file has no such seat"
            )));
        }
        for &shard in chosen {
            let charter = (owner.charters().get(shard)).ok_or_else(|| {
                Failure::usage(format!("--shard {shard}: there is no such shard"))
            })?;
            if charter.seats.iter().all(|seat| self.without.contains(&seat.name)) {
                return Err(Failure::usage("--without leaves no seat to recover from"));
            }
            if owner.authority(shard)?.is_none() {
                let failure = Failure::usage("this cluster was never provisioned");
                return Err(failure.advise("run \"recipe provision\""));
            }
        }
        Ok(())
    }

    /// A replica that ends takes all of its seat's shards with it, and a CAS recovers a shard once.
    fn how_to_repeat(&self) -> &'static str {
        match self.shards[..] {
            [] => "start the CAS and every replica anew",
            _ => {
                "start the CAS anew, and the replicas one at a time so that other shards keep a majority"
            }
        }
    }

    /// Returns the new generation.
    fn recover(&self, owner: &OwnerDir, shard: usize) -> Outcome<u64> {
        let (charter, cas) = (
            owner.charters()[shard].clone(),
            self.cas.as_ref().unwrap_or(owner.cas()).of_shard(shard)?,
        );
        let Renewal { generation, serial, served } = owner.reserve_generation(shard)?;
        let absent: BTreeSet<_> = charter
            .seats
            .iter()
            .map(|seat| seat.name.clone())
            .filter(|name| self.without.contains(name))
            .collect();
        let mut provisioner = Provisioner::new(
            owner.keys().clone(),
            charter.clone(),
            cas.clone(),
            Entropy::from_system(),
        )
        .with_disk_key(owner.disk_key(shard))
        .recovering(
            generation,
            serial,
            Terms { absent, served, accepts_loss: self.accept_loss },
        );
        let repeat = self.how_to_repeat();
        let mut event_loop = self.transport.dialer(owner.cas())?;
        let (mut deadline, mut shown, mut granted) =
            (Instant::now() + self.timeout, Findings::default(), None);
        loop {
            event_loop.step(&mut provisioner).map_err(process::loop_failed)?;
            if *provisioner.findings() != shown {
                show_news(&shown, provisioner.findings());
                (shown, deadline) = (provisioner.findings().clone(), Instant::now() + self.timeout);
            }
            match provisioner.progress() {
                &Provisioning::Attested(authority) => {
                    granted =
                        Some(Grant { charter: charter.clone(), authority, serial, generation });
                    provisioner.grant();
                }
                Provisioning::Failed(Refusal::Provisioned) => {
                    let failure = Failure::no(format!("the CAS at {cas} has started a generation"));
                    return Err(failure.advise(format_args!("to start another, {repeat}")));
                }
                Provisioning::Failed(refusal) => {
                    return Err(Failure::no(format!("the CAS at {cas} is refused: {refusal}")));
                }
                Provisioning::Done => break,
                Provisioning::Waiting
                    if shown.stage == Stage::Replaying || Instant::now() < deadline => {}
                Provisioning::Waiting => {
                    return Err(overdue(&shown, &cas, provisioner.obstacle(), repeat));
                }
            }
        }
        judge(&shown, repeat)?;
        owner.record_rotation(shard, &granted.expect("only a granted generation starts"))?;
        Ok(generation)
    }

    /// The generation serves once a quorum has written its first snapshot.
    fn await_service(&self, owner: &OwnerDir, shard: usize, generation: u64) -> Outcome {
        let ask = || Client::connect(Config::load(owner.client_path())?.timeout(self.timeout));
        let (deadline, name) = (Instant::now() + self.timeout, format!("generation {generation}"));
        let name = shards::label(shard, owner.charters().len())
            .map_or(name.clone(), |shard| format!("{name} of shard {shard}"));
        let outcome = ask().map(|client| client.with_shard(shard)).and_then(|client| {
            loop {
                let status = client.status()?;
                let voters = || status.members.iter().filter(|member| member.incarnation.is_some());
                let is_kept =
                    2 * voters().filter(|member| member.healthy).count() > voters().count();
                let is_serving = status.generation == generation && status.serving && is_kept;
                if is_serving || Instant::now() >= deadline {
                    return Ok(is_serving);
                }
                sleep(POLL);
            }
        });
        let obstacle = match outcome {
            Ok(true) => {
                owner.record_service(shard, generation)?;
                output::note(format_args!("{name} serves"));
                return Ok(());
            }
            Ok(false) => "it does not serve yet".to_owned(),
            Err(error) => format!("its status is not to be had: {error}"),
        };
        Err(Failure::unavailable(format!("{name} has started, but {obstacle}")).advise(
            "until \"recipe recover\" has seen a generation serve, disks from before it pass as current",
        ))
    }
}

fn show_news(shown: &Findings, findings: &Findings) {
    for (seat, finding) in
        findings.disks.iter().filter(|(seat, finding)| shown.disks.get(*seat) != Some(finding))
    {
        let Some(Finding { furthest, bytes, damage }) = finding else { continue };
        damage
            .iter()
            .for_each(|damage| output::note(format_args!("warning: seat {seat}: {damage}")));
        match furthest {
            Some((generation, index)) => output::note(format_args!(
                "seat {seat} holds generation {generation} up to index {index}, in {}",
                ByteSize(*bytes)
            )),
            None => output::note(format_args!("warning: seat {seat} holds no data")),
        }
    }
}

fn judge(findings: &Findings, repeat: &str) -> Outcome {
    let doubts: Vec<_> = findings.doubts.iter().map(ToString::to_string).collect();
    let doubts = doubts.join("; ");
    match &findings.stage {
        Stage::Failed(cause) => {
            Err(Failure::no(format!("the recovery failed, and changed no data: {cause}")))
        }
        Stage::Unknown => Err(Failure::unavailable(
            "the link to the CAS was lost, and the new generation may or may not have started",
        )
        .advise(format_args!("{repeat}, and run this again"))),
        Stage::Doubted => {
            Err(Failure::no(format!("{doubts}, so {AT_STAKE}")).advise(format_args!(
                "no data was changed; {repeat}, and bring back the disks or pass --accept-loss"
            )))
        }
        _ if doubts.is_empty() => Ok(()),
        _ => {
            output::note(format_args!("warning: {doubts}, so {AT_STAKE}"));
            Ok(())
        }
    }
}

fn overdue(findings: &Findings, cas: &Address, obstacle: &str, repeat: &str) -> Failure {
    let missing = findings.disks.iter().filter(|(_, finding)| finding.is_none());
    match missing.map(|(seat, _)| seat.as_str()).collect::<Vec<_>>().join(", ") {
        seats if seats.is_empty() => {
            Failure::unavailable(format!("no CAS answers at {cas}: {obstacle}"))
                .advise("start \"recipe cas\" there")
        }
        seats => Failure::unavailable(format!(
            "no word from {seats}, so the new generation may or may not have started"
        ))
        .advise(format_args!("{repeat}; --without SEAT may lose acknowledged writes")),
    }
}
