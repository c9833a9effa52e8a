//! Vets administrators' changes, and follows the owner to a new authority.
//!
//! Every replica holds the authority's key, so revoking a build also replaces that key, as may
//! any amendment. It carries a fresh seed through the council, which the owner then grants.

use std::time::Duration;

use recipe_attest::Policy;
use recipe_session::control::Change;
use recipe_session::message::Setback;
use recipe_shield::{Keys, Links, Secret, Signed};
use recipe_trust::{Amendment, Grant, Name, Refusal, Subject};

use super::Replica;
use super::clients::Caller;
use super::membership::{CouncilWaiter, is_majority};
use crate::authority::Authority;
use crate::roster::{Measure, Motion};

impl Replica {
    pub(super) fn on_change(
        &mut self,
        now: Duration,
        caller: Caller,
        id: u64,
        change: Change,
        links: &mut Links,
    ) -> Result<(), Setback> {
        if self.council.outlook().writes.is_none() {
            return Err(Setback::Declined(self.no_quorum(now, links)));
        }
        let measure = match change {
            // This replica has yet to hear of the amendment.
            Change::Grant(signed)
                if self
                    .anchor
                    .verify_grant(&signed)
                    .is_ok_and(|grant| grant.serial > self.roster().policy_serial) =>
            {
                return Err(Setback::Declined(Refusal::Behind(self.me.seat.clone())));
            }
            Change::AddSeat(seat) => Ok(Measure::AddSeat(seat)),
            Change::RemoveSeat(name) => self.vet_removal(now, name, links),
            Change::Revoke(name) => Ok(Measure::Revoke(name)),
            Change::Amend(amendment) => self.vet_amendment(&amendment),
            Change::Grant(signed) => {
                self.require_all_hold_seed(now, links).map_err(Setback::Declined)?;
                self.vet_grant(signed)
            }
        };
        let by = self.clients.name_of(caller).ok_or(Setback::Interrupted)?;
        let motion = Motion::Change {
            id,
            measure: measure.map_err(Setback::Refused)?,
            by,
            seen: self.roster().epoch,
        };
        self.propose(now, CouncilWaiter::Administrator(caller), &motion, links);
        Ok(())
    }

    fn vet_removal(&self, now: Duration, name: Name, links: &Links) -> Result<Measure, Refusal> {
        let leaver = self.roster().place(&name).and_then(|place| place.holder);
        let is_healthy =
            |voter| self.pulse_of(now, voter, links).is_some_and(|pulse| pulse.is_whole);
        let stayers = self.roster().voters().filter(|&voter| Some(voter) != leaver);
        match leaver {
            Some(_) if !is_majority(stayers.map(is_healthy)) => Err(Refusal::WouldLoseQuorum(name)),
            _ => Ok(Measure::RemoveSeat(name)),
        }
    }

    fn vet_amendment(&mut self, signed: &Signed<Amendment>) -> Result<Measure, Refusal> {
        let Amendment { serial, policy, replaces_authority, .. } =
            (signed.verify(&self.anchor.owner).ok())
                .filter(|amendment| amendment.cluster == self.anchor.cluster)
                .ok_or(Refusal::NotOwner)?;
        if policy.allow.is_empty() || policy.validate().is_err() {
            return Err(Refusal::Malformed);
        }
        let revokes = self.roster().policy.allow.iter().any(|build| !policy.allow.contains(build));
        if revokes {
            self.require_all_allowed(&policy)?;
        }
        let seed = (revokes || replaces_authority).then(|| self.entropy.secret());
        Ok(Measure::Amend { serial, policy, seed })
    }

    /// The seed must reach no replica of a revoked build. The roster does not know what founders
    /// run, so their certificates must be at hand.
    fn require_all_allowed(&self, policy: &Policy) -> Result<(), Refusal> {
        for (member, seat) in self.roster().members() {
            let peer = self.peers.get(&member).map(|peer| &peer.holder);
            let holder = if member == self.me.incarnation { Some(&self.me) } else { peer };
            let build = holder.map(|holder| &holder.build).or(self.roster().build_of(member));
            if build.is_none_or(|build| !policy.allow.contains(build)) {
                return Err(Refusal::BuildInUse(seat.name.clone()));
            }
        }
        Ok(())
    }

    fn require_all_hold_seed(&self, now: Duration, links: &Links) -> Result<(), Refusal> {
        let is_current = |member| {
            self.pulse_of(now, member, links)
                .is_some_and(|pulse| pulse.report.policy_serial >= self.roster().policy_serial)
        };
        let behind = self.roster().members().find(|&(member, _)| !is_current(member));
        behind.map_or(Ok(()), |(_, seat)| Err(Refusal::Behind(seat.name.clone())))
    }

    fn vet_grant(&self, signed: Signed<Grant>) -> Result<Measure, Refusal> {
        match self.anchor.verify_grant(&signed) {
            Ok(grant)
                if (&grant.charter, grant.generation)
                    == (&self.authority.grant.charter, self.authority.grant.generation) =>
            {
                Ok(Measure::Grant { signed, serial: grant.serial, authority: grant.authority })
            }
            _ => Err(Refusal::NotOwner),
        }
    }

    /// Takes up a newer grant, from the roster or from a peer's passport, and certifies this
    /// replica anew. Returns whether its authority is now at least as new.
    pub(super) fn follow_grant(&mut self, signed: &Signed<Grant>, grant: Grant) -> bool {
        let serial = grant.serial;
        let is_granted = |seed: &&Secret| Keys::new(seed).verify_key() == grant.authority;
        let is_newer = serial > self.authority.grant.serial;
        let seed = self.roster().seeds().filter(|_| is_newer).find(is_granted).cloned();
        let disk_key = self.authority.disk_key.clone();
        if let Some(authority) =
            seed.and_then(|seed| Authority::new(seed, signed.clone(), grant, disk_key))
        {
            tracing::info!("the cluster's authority key was replaced");
            self.passport =
                authority.certify(self.keys.link_key(), Subject::Replica(self.me.clone()));
            self.authority = authority;
        }
        serial <= self.authority.grant.serial
    }
}
