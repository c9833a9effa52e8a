//! The owner's side of a change of policy: amend, grant the next authority, and record it.
//!
//! Each step starts from what the cluster says, so a later run finishes an interrupted one.

use std::fmt::Display;
use std::thread::sleep;
use std::time::{Duration, Instant};

use recipe_attest::Policy;
use recipe_client::blocking::Client;
use recipe_config::OwnerDir;
use recipe_session::control::{Change, Member, Report, Status};
use recipe_trust::{Amendment, Anchor, Grant, Refusal};

use crate::exit::{Failure, Outcome};
use crate::output;

const POLL: Duration = Duration::from_millis(20);
const RERUN: &str = "run the same command again";
const REPLACE_SEAT: &str = "replace that seat's replica, and run \"recipe policy rotate\"";

/// Acts on one shard.
pub struct Steward<'a> {
    owner: &'a OwnerDir,
    client: Client,
    shard: usize,
    /// How long each step may take.
    timeout: Duration,
}

impl<'a> Steward<'a> {
    pub fn new(owner: &'a OwnerDir, client: &Client, shard: usize, timeout: Duration) -> Self {
        Self { owner, client: client.with_shard(shard).with_timeout(timeout), shard, timeout }
    }

    /// Commits what `edit` makes of the policy, if that differs, and finishes any rotation.
    pub fn amend(&self, edit: impl FnOnce(&mut Policy) -> Outcome) -> Outcome {
        let mut status = self.present_status()?;
        let mut policy = status.policy.clone();
        edit(&mut policy)?;
        if policy == status.policy {
            self.note("the policy already says so, and is unchanged");
        } else {
            status = self.commit(&status, policy, false)?;
        }
        self.finish_rotation(&status)
    }

    /// Has the cluster make a new authority key, and puts it in force.
    pub fn rotate(&self) -> Outcome {
        let status = self.present_status()?;
        self.finish_rotation(&self.commit(&status, status.policy.clone(), true)?)
    }

    /// Survivors of an earlier generation must get nothing signed, or clients would return to them.
    fn present_status(&self) -> Outcome<Status> {
        let (status, latest) = (self.await_policy(0)?, self.owner.generation(self.shard)?);
        if status.generation < latest {
            let failure = Failure::no(format!(
                "the client file reaches generation {}, which a recovery has replaced",
                status.generation
            ));
            return Err(failure.advise("stop its replicas, and use the owner's client file"));
        }
        Ok(status)
    }

    /// Returns a status that has the amendment.
    fn commit(&self, base: &Status, policy: Policy, replaces_authority: bool) -> Outcome<Status> {
        policy.validate().map_err(Failure::usage)?;
        let (cluster, serial) = (self.anchor().cluster, base.policy_serial + 1);
        let amendment = Amendment { cluster, serial, policy, replaces_authority };
        self.client.change(Change::Amend(self.owner.keys().sign(&amendment)))?;
        self.note(format_args!("policy {serial} is committed"));
        self.await_policy(serial)
    }

    fn finish_rotation(&self, status: &Status) -> Outcome {
        self.owner.record_policy(&status.policy)?;
        self.owner.reserve_serial(self.shard, status.policy_serial)?;
        let current = self.grant_in(status)?;
        let serial = match status.next_authority {
            Some((serial, authority)) => {
                self.grant(&Grant { serial, authority, ..current })?;
                serial
            }
            None => reports(status).map(|report| report.authority).fold(current.serial, u64::max),
        };
        if serial <= self.owner.authority_serial(self.shard)? {
            return Ok(());
        }
        let grant = self.grant_in(&self.await_authority(serial)?)?;
        self.owner.record_rotation(self.shard, &grant)?;
        self.note(format_args!(
            "authority {0} is in force, and {1} and new credentials accept no earlier one; set \
             \"authority = {0}\" in every other client file too",
            grant.serial,
            self.owner.client_path().display()
        ));
        Ok(())
    }

    fn grant(&self, grant: &Grant) -> Outcome {
        match self.client.change(Change::Grant(self.owner.keys().sign(grant))) {
            // The status lagged behind an earlier run's grant. What follows checks the outcome.
            Err(error) if error.to_string().ends_with(&Refusal::Superseded.to_string()) => Ok(()),
            Err(error) if error.kind() == recipe_client::ErrorKind::Refused => Err(error.into()),
            Err(error) => Err(Failure::from(error).advise(format_args!(
                "the authority is not yet replaced: if a seat stays behind, {REPLACE_SEAT}"
            ))),
            Ok(()) => Ok(()),
        }
    }

    fn anchor(&self) -> Anchor {
        self.owner.anchor().of_shard(self.shard)
    }

    fn note(&self, message: impl Display) {
        match self.client.shards() {
            1 => output::note(message),
            _ => output::note(format_args!("shard {}: {message}", self.shard)),
        }
    }

    fn grant_in(&self, status: &Status) -> Outcome<Grant> {
        self.anchor().verify_grant(&status.grant).map_err(Failure::no)
    }

    /// Waits until the witness and all that it hears have one policy, of `serial` or later.
    fn await_policy(&self, serial: u64) -> Outcome<Status> {
        self.await_status(|status| {
            crate::commands::status::require_service(status)?;
            let is_shared = reports(status).all(|seat| seat.policy_serial == status.policy_serial);
            match is_shared && status.policy_serial >= serial {
                true => Ok(()),
                false => Err(Failure::unavailable("a seat lacks the latest policy").advise(RERUN)),
            }
        })
    }

    /// Waits until every seat that is held shows the authority of `serial`, or a later one.
    fn await_authority(&self, serial: u64) -> Outcome<Status> {
        let lags = |member: &&Member| {
            let shown = member.report.as_ref().map(|report| report.authority);
            member.incarnation.is_some() && shown < Some(serial)
        };
        self.await_status(|status| {
            let seat = match status.members.iter().find(lags) {
                Some(member) => &member.seat,
                None if self.grant_in(status)?.serial < serial => &status.witness,
                None => return Ok(()),
            };
            let failure = format!("seat {seat} has not taken up authority {serial}");
            Err(Failure::unavailable(failure).advise(REPLACE_SEAT))
        })
    }

    /// A status is one replica's view, and may lag. At the deadline, the last objection stands.
    fn await_status(&self, check: impl Fn(&Status) -> Outcome) -> Outcome<Status> {
        let deadline = Instant::now() + self.timeout;
        loop {
            let status = self.client.status()?;
            match check(&status) {
                Err(_) if Instant::now() < deadline => sleep(POLL),
                verdict => return verdict.map(|()| status),
            }
        }
    }
}

fn reports(status: &Status) -> impl Iterator<Item = &Report> {
    status.members.iter().filter_map(|member| member.report.as_ref())
}
