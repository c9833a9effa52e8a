//! The cluster as this replica sees it.

use std::time::Duration;

use recipe_session::control::{Member, Report, Status};
use recipe_shield::{Keys, Links};
use recipe_trust::Refusal;
use recipe_wire::Incarnation;

use super::Replica;
use crate::NodeState;
use crate::peers::Pulse;
use crate::roster::Place;

impl Replica {
    pub fn status(&self, now: Duration, links: &Links) -> Status {
        let charter = &self.authority.grant.charter;
        let mut tees: Vec<_> = self.roster().policy.allow.iter().map(|build| build.tee).collect();
        tees.dedup();
        let is_whole_member = self.membership.state == NodeState::Member && self.data.is_whole();
        Status {
            cluster: charter.cluster,
            protocol: charter.protocol.clone(),
            protection: charter.protection,
            tees,
            policy: self.roster().policy.clone(),
            policy_serial: self.roster().policy_serial,
            grant: self.passport.grant.clone(),
            next_authority: self
                .roster()
                .next_seed
                .as_ref()
                .map(|(serial, seed)| (*serial, Keys::new(seed).verify_key())),
            capacity_bytes: charter.capacity_bytes,
            durability: charter.durability,
            generation: self.authority.grant.generation,
            epoch: self.roster().epoch,
            witness: self.me.seat.clone(),
            serving: is_whole_member && self.data.outlook().writes.is_some(),
            members: self
                .roster()
                .places
                .iter()
                .map(|place| self.member(now, place, links))
                .collect(),
        }
    }

    fn member(&self, now: Duration, place: &Place, links: &Links) -> Member {
        let is_heard = |&member: &Incarnation| self.pulse_of(now, member, links).is_some();
        let incarnation = place.holder.filter(is_heard).or(place.shadow).or(place.holder);
        let pulse = incarnation.and_then(|member| self.pulse_of(now, member, links));
        let peer = incarnation.and_then(|member| self.in_touch(now, member, links));
        let is_me = incarnation == Some(self.me.incarnation);
        let is_settled = self.roster().is_settled || place.held_since < self.roster().voters_since;
        let votes = incarnation == place.holder && is_settled;
        let role = match &pulse {
            None if incarnation.is_none() => "vacant",
            None => "down",
            Some(_) if !votes => "shadow",
            Some(pulse) if !pulse.is_whole => "repairing",
            Some(pulse) => &pulse.role,
        };
        Member {
            seat: place.seat.name.clone(),
            address: place.seat.address.clone(),
            incarnation,
            shadow: place.shadow,
            role: role.to_owned(),
            healthy: votes && pulse.as_ref().is_some_and(|pulse| pulse.is_whole && pulse.is_active),
            build: if is_me { Some(&self.me) } else { peer.map(|peer| &peer.holder) }
                .map(|holder| holder.build.clone()),
            round_trip_us: peer
                .and_then(|peer| peer.round_trip)
                .map(|time| time.as_micros() as u64),
            report: pulse.map(|pulse| pulse.report),
        }
    }

    pub(super) fn own_pulse(&self) -> Pulse {
        let (outlook, usage) = (self.data.outlook(), self.data.state().machine.usage());
        Pulse {
            role: outlook.role.to_owned(),
            is_whole: self.data.is_whole(),
            is_active: outlook.is_active && self.is_logging(),
            settled: self.settled(),
            report: Report {
                position: self.data.position().index,
                policy_serial: self.roster().policy_serial,
                authority: self.authority.grant.serial,
                keys: usage.entries,
                used_bytes: usage.used_bytes,
                held_bytes: (self.data.held_bytes()
                    + self.council.held_bytes()
                    + self.keeping.held_bytes()) as u64,
                counters: self
                    .counters
                    .iter()
                    .map(|(name, count)| (name.to_owned(), count))
                    .collect(),
            },
        }
    }

    /// What a replica that is in touch, or this one, last said of itself.
    pub(super) fn pulse_of(
        &self,
        now: Duration,
        member: Incarnation,
        links: &Links,
    ) -> Option<Pulse> {
        if member == self.me.incarnation {
            return Some(self.own_pulse());
        }
        self.in_touch(now, member, links)?.pulse.clone()
    }

    pub(super) fn no_quorum(&self, now: Duration, links: &Links) -> Refusal {
        let is_reachable = |&voter: &Incarnation| {
            voter == self.me.incarnation || self.in_touch(now, voter, links).is_some()
        };
        let voters = || self.roster().voters();
        Refusal::NoQuorum {
            reachable: voters().filter(is_reachable).count() as u32,
            seats: voters().count() as u32,
        }
    }
}
