//! Who has which seat, which code may join and which credentials are revoked:
//! the state that the council decides.

mod motions;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use recipe_attest::{Build, Policy};
use recipe_journal::Roll;
use recipe_protocols::{Decree, View};
use recipe_shield::{Secret, Signed};
use recipe_store::{Damaged, Progress};
use recipe_trust::{Grant, Name, Refusal, Seat};
use recipe_wire::{Incarnation, decode, encode};
use serde::{Deserialize, Serialize};

pub use self::motions::{Measure, Motion};
use crate::counters::Counters;
use crate::group::Replicated;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Place {
    pub seat: Seat,
    /// The one incarnation that votes for the seat.
    pub holder: Option<Incarnation>,
    /// The epoch at which the holder got its vote.
    pub held_since: u64,
    /// The incarnation that is catching up to replace it.
    pub shadow: Option<Incarnation>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Roster {
    pub epoch: u64,
    pub places: Vec<Place>,
    /// The epoch of the latest change of voters.
    pub voters_since: u64,
    /// The epoch at which a seat was last added or removed.
    seats_since: u64,
    /// Whether the protocols have completed that change.
    pub is_settled: bool,
    /// The voter that this change drops. The old quorum may still need it.
    pub leaving: Option<(Incarnation, Seat)>,
    /// What each member but the founders was attested to run.
    builds: BTreeMap<Incarnation, Build>,
    pub policy: Policy,
    pub policy_serial: u64,
    /// The epoch at which the policy last changed.
    policy_since: u64,
    /// The seed of an authority that waits for the owner's grant, and the serial for that.
    pub next_seed: Option<(u64, Secret)>,
    /// The latest grant after genesis, and the seed of its authority.
    pub granted: Option<(Signed<Grant>, Secret)>,
    /// The epoch of the latest admission.
    admitted_at: u64,
    decree: Decree,
    pub revoked: BTreeSet<Name>,
    /// The ids of the latest administrators' changes, so that a retry is not made twice.
    recent: VecDeque<u64>,
}

impl Roster {
    /// Founders are numbered by their seat's place in the charter.
    pub fn founding(grant: &Grant, absent: &BTreeSet<Name>) -> Self {
        let charter = &grant.charter;
        let place = |(seat, number): (&Seat, u64)| Place {
            seat: seat.clone(),
            holder: (!absent.contains(&seat.name)).then_some(Incarnation(number)),
            held_since: 0,
            shadow: None,
        };
        Self {
            epoch: charter.seats.len() as u64,
            places: charter.seats.iter().zip(1..).map(place).collect(),
            voters_since: 0,
            seats_since: 0,
            is_settled: true,
            leaving: None,
            builds: BTreeMap::new(),
            policy: charter.policy.clone(),
            policy_serial: grant.serial,
            policy_since: 0,
            next_seed: None,
            granted: None,
            admitted_at: 0,
            decree: Decree::default(),
            revoked: BTreeSet::new(),
            recent: VecDeque::new(),
        }
    }

    pub fn place(&self, name: &Name) -> Option<&Place> {
        self.places.iter().find(|place| place.seat.name == *name)
    }

    pub fn voters(&self) -> impl Iterator<Item = Incarnation> {
        self.places.iter().filter_map(|place| place.holder)
    }

    /// Rises whenever a place comes to stand for another seat or holder.
    pub fn seating(&self) -> u64 {
        self.voters_since.max(self.seats_since)
    }

    pub fn view(&self) -> View {
        let mut view = View::default();
        (view.epoch, view.voters_since, view.decree) =
            (self.epoch, self.voters_since, self.decree.clone());
        view.voters = self.voters().collect();
        view.shadows = self.places.iter().filter_map(|place| place.shadow).collect();
        if !self.is_settled {
            let stayed = self.places.iter().filter(|place| place.held_since < self.voters_since);
            view.outgoing = stayed
                .filter_map(|place| place.holder)
                .chain(self.leaving.iter().map(|(voter, _)| *voter))
                .collect();
        }
        view
    }

    /// Every incarnation that may have links, with its seat.
    pub fn members(&self) -> impl Iterator<Item = (Incarnation, &Seat)> {
        let seated = self.places.iter().flat_map(|place| {
            place.holder.into_iter().chain(place.shadow).map(|member| (member, &place.seat))
        });
        seated.chain(self.leaving.iter().map(|(member, seat)| (*member, seat)))
    }

    /// An incarnation past this roster's epoch is news, not an intruder.
    pub fn has_retired(&self, incarnation: Incarnation) -> bool {
        incarnation.0 <= self.epoch && self.members().all(|(member, _)| member != incarnation)
    }

    pub fn build_of(&self, member: Incarnation) -> Option<&Build> {
        self.builds.get(&member)
    }

    pub fn seeds(&self) -> impl Iterator<Item = &Secret> {
        self.next_seed.iter().map(|(_, seed)| seed).chain(self.granted.iter().map(|(_, seed)| seed))
    }

    pub fn roll(&self) -> Roll {
        let held = self.places.iter().filter(|place| place.holder.is_some());
        let seats = held.map(|place| place.seat.name.clone()).collect();
        Roll { epoch: self.epoch, seats, revoked: self.revoked.clone() }
    }

    pub fn has_revoked(&self, credential: &Name) -> bool {
        self.revoked.contains(credential)
    }
}

/// The roster is small and in trusted memory, so it moves in one chunk and is never damaged.
impl Replicated for Roster {
    fn apply(
        &mut self,
        command: &[u8],
        reply: &mut Vec<u8>,
        _: &mut Counters,
    ) -> Result<(), Damaged> {
        let outcome =
            decode(command).map_err(|_| Refusal::Malformed).and_then(|motion| self.decide(motion));
        reply.extend(encode(&outcome));
        Ok(())
    }

    fn cursor(&self) -> Vec<u8> {
        Vec::new()
    }

    fn export(&mut self, _: &[u8], _: usize, chunk: &mut Vec<u8>) -> Result<Progress, Damaged> {
        chunk.extend(encode(self));
        Ok(Progress::Complete)
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        *self = decode(chunk).map_err(|_| Damaged)?;
        Ok(())
    }
}
