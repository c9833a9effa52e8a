//! What the council may be asked to do to the roster, and its answer.

use recipe_attest::{Build, Policy};
use recipe_protocols::Decree;
use recipe_shield::{Digest, Keys, Secret, Signed, VerifyKey};
use recipe_trust::{Grant, Name, Refusal, SEATS_MAX, Seat};
use recipe_wire::Incarnation;
use recipe_wire::guard::Guard;
use serde::{Deserialize, Serialize};

use super::{Place, Roster};

const REVOCATIONS_MAX: usize = 10_000;
const RECENT_CHANGES_MAX: usize = 256;

/// A proposal to the council. Its reply is a `Result<u64, Refusal>`, which holds the epoch.
#[derive(Debug, Serialize, Deserialize)]
pub enum Motion {
    /// Makes an attested applicant the seat's shadow. The new epoch is its incarnation.
    Admit { seat: Name, token: Digest, build: Build, policy_serial: u64 },
    /// Swaps a shadow that has caught up into its seat.
    Promote(Incarnation),
    /// Drops a shadow that has gone silent.
    Dismiss(Incarnation),
    /// Ends the change of voters that began at this epoch, and shuts out whoever it dropped.
    Settle(u64),
    /// The data protocol's proposal, made with the voters of epoch `seen`.
    Decree { decree: Decree, seen: u64 },
    /// A change by the named credential, whose effect on the quorum was judged at epoch `seen`.
    Change { id: u64, measure: Measure, by: Name, seen: u64 },
}

/// An administrator's change, whose signatures the proposing replica has checked.
#[derive(Debug, Serialize, Deserialize)]
pub enum Measure {
    AddSeat(Seat),
    RemoveSeat(Name),
    Revoke(Name),
    /// With the seed of the next authority, if it revokes a build.
    Amend {
        serial: u64,
        policy: Policy,
        seed: Option<Secret>,
    },
    Grant {
        signed: Signed<Grant>,
        serial: u64,
        authority: VerifyKey,
    },
}

impl Roster {
    pub fn decide(&mut self, motion: Motion) -> Result<u64, Refusal> {
        let next = self.epoch + 1;
        match motion {
            Motion::Admit { policy_serial, .. } if policy_serial != self.policy_serial => {
                return Err(Refusal::Busy);
            }
            Motion::Admit { seat, token, build, .. } => {
                let place = (self.places.iter_mut())
                    .find(|place| place.seat.name == seat && place.seat.token == token)
                    .ok_or(Refusal::NoSuchSeat(seat))?;
                if let Some(holder) = place.holder.filter(|_| !Guard::Fencing.holds()) {
                    return Ok(holder.0);
                }
                place.shadow = Some(Incarnation(next));
                self.builds.insert(Incarnation(next), build);
                self.admitted_at = next;
            }
            Motion::Promote(shadow) => {
                self.require_settled()?;
                let place = (self.places.iter_mut().find(|place| place.shadow == Some(shadow)))
                    .ok_or(Refusal::Retired)?;
                self.leaving = place.holder.map(|holder| (holder, place.seat.clone()));
                (place.holder, place.held_since) = (place.shadow.take(), next);
                (self.voters_since, self.is_settled) = (next, false);
            }
            Motion::Dismiss(shadow) => {
                let place = self.places.iter_mut().find(|place| place.shadow == Some(shadow));
                place.ok_or(Refusal::Retired)?.shadow = None;
            }
            Motion::Settle(epoch) if epoch == self.voters_since && !self.is_settled => {
                (self.is_settled, self.leaving) = (true, None);
            }
            Motion::Decree { decree, seen }
                if decree.number == self.decree.number + 1 && seen >= self.voters_since =>
            {
                self.decree = decree;
            }
            Motion::Settle(_) | Motion::Decree { .. } => return Err(Refusal::Busy),
            Motion::Change { id, .. } if self.recent.contains(&id) => return Ok(self.epoch),
            Motion::Change { by, .. } if self.has_revoked(&by) => return Err(Refusal::Revoked(by)),
            Motion::Change { id, measure, seen, .. } => {
                self.change(measure, seen)?;
                self.recent.truncate(RECENT_CHANGES_MAX - 1);
                self.recent.push_front(id);
            }
        }
        self.epoch = next;
        let members: Vec<_> = self.members().map(|(member, _)| member).collect();
        self.builds.retain(|member, _| members.contains(member));
        Ok(next)
    }

    fn change(&mut self, measure: Measure, seen: u64) -> Result<(), Refusal> {
        match measure {
            Measure::AddSeat(seat) => {
                match self.places.iter().find(|place| place.seat.clashes_with(&seat)) {
                    Some(place) if place.seat == seat => {}
                    Some(place) => return Err(Refusal::SeatExists(place.seat.name.clone())),
                    None if self.places.len() >= SEATS_MAX => return Err(Refusal::TooManySeats),
                    None => {
                        self.places.push(Place { seat, holder: None, held_since: 0, shadow: None });
                        self.seats_since = self.epoch + 1;
                    }
                }
            }
            Measure::RemoveSeat(name) => {
                if seen < self.voters_since {
                    return Err(Refusal::Busy);
                }
                let index = self.places.iter().position(|place| place.seat.name == name);
                let index = index.ok_or(Refusal::NoSuchSeat(name))?;
                if let Some(holder) = self.places[index].holder {
                    self.require_settled()?;
                    self.leaving = Some((holder, self.places[index].seat.clone()));
                    (self.voters_since, self.is_settled) = (self.epoch + 1, false);
                }
                self.places.remove(index);
                self.seats_since = self.epoch + 1;
            }
            Measure::Revoke(name) => {
                if self.revoked.len() >= REVOCATIONS_MAX && !self.has_revoked(&name) {
                    return Err(Refusal::TooManyRevocations(REVOCATIONS_MAX as u32));
                }
                self.revoked.insert(name);
            }
            Measure::Amend { serial, policy, seed } => self.amend(serial, policy, seed, seen)?,
            Measure::Grant { signed, serial, authority } => {
                let is_granted = |(made, seed): &mut (u64, Secret)| {
                    *made == serial && Keys::new(seed).verify_key() == authority
                };
                let (_, seed) = self.next_seed.take_if(is_granted).ok_or(Refusal::Superseded)?;
                self.granted = Some((signed, seed));
            }
        }
        Ok(())
    }

    fn amend(
        &mut self,
        serial: u64,
        policy: Policy,
        seed: Option<Secret>,
        seen: u64,
    ) -> Result<(), Refusal> {
        if serial != self.policy_serial + 1 {
            return Err(Refusal::Superseded);
        }
        // The proposer judged by an older policy what this one revokes, or did not know of a
        // replica that may have seen the seed on its way.
        if seen < self.policy_since || seed.is_some() && seen < self.admitted_at {
            return Err(Refusal::Busy);
        }
        let is_revoked =
            |member| self.build_of(member).is_some_and(|build| !policy.allow.contains(build));
        if let Some((_, seat)) = self.members().find(|&(member, _)| is_revoked(member)) {
            return Err(Refusal::BuildInUse(seat.name.clone()));
        }
        (self.policy, self.policy_serial, self.policy_since) = (policy, serial, self.epoch + 1);
        self.next_seed = seed.map(|seed| (serial, seed)).or(self.next_seed.take());
        Ok(())
    }

    fn require_settled(&self) -> Result<(), Refusal> {
        if self.is_settled || !Guard::OneChange.holds() { Ok(()) } else { Err(Refusal::Busy) }
    }
}
