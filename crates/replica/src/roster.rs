//! Who has which seat, and which credentials are revoked: the state that the council decides.

use std::collections::{BTreeSet, VecDeque};

use recipe_protocols::{Decree, View};
use recipe_session::control::Change;
use recipe_shield::Digest;
use recipe_store::{Damaged, Progress};
use recipe_trust::{Charter, Name, Refusal, SEATS_MAX, Seat};
use recipe_wire::guard::Guard;
use recipe_wire::{Incarnation, decode, encode};
use serde::{Deserialize, Serialize};

use crate::counters::Counters;
use crate::group::Replicated;

const REVOCATIONS_MAX: usize = 10_000;
const RECENT_CHANGES_MAX: usize = 256;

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

/// A proposal to the council. Its reply is a `Result<u64, Refusal>`, which holds the epoch.
#[derive(Debug, Serialize, Deserialize)]
pub enum Motion {
    /// Makes an attested applicant the seat's shadow. The new epoch is its incarnation.
    Admit { seat: Name, token: Digest },
    /// Swaps a shadow that has caught up into its seat.
    Promote(Incarnation),
    /// Drops a shadow that has gone silent.
    Dismiss(Incarnation),
    /// Ends the change of voters that began at this epoch, and shuts out whoever it dropped.
    Settle(u64),
    /// The data protocol's proposal, made with the voters of epoch `seen`.
    Decree { decree: Decree, seen: u64 },
    /// A change by the named credential, whose effect on the quorum was judged at epoch `seen`.
    Change { id: u64, change: Change, by: Name, seen: u64 },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Roster {
    pub epoch: u64,
    pub places: Vec<Place>,
    /// The epoch of the latest change of voters.
    pub voters_since: u64,
    /// Whether the protocols have completed that change.
    pub is_settled: bool,
    /// The voter that this change drops. The old quorum may still need it.
    pub leaving: Option<(Incarnation, Seat)>,
    decree: Decree,
    revoked: BTreeSet<Name>,
    /// The ids of the latest administrators' changes, so that a retry is not made twice.
    recent: VecDeque<u64>,
}

impl Roster {
    /// Founders are numbered by their seat's place in the charter.
    pub fn founding(charter: &Charter) -> Self {
        let place = |(seat, number): (&Seat, u64)| Place {
            seat: seat.clone(),
            holder: Some(Incarnation(number)),
            held_since: 0,
            shadow: None,
        };
        Self {
            epoch: charter.seats.len() as u64,
            places: charter.seats.iter().zip(1..).map(place).collect(),
            voters_since: 0,
            is_settled: true,
            leaving: None,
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

    pub fn has_revoked(&self, credential: &Name) -> bool {
        self.revoked.contains(credential)
    }

    fn decide(&mut self, motion: Motion) -> Result<u64, Refusal> {
        let next = self.epoch + 1;
        match motion {
            Motion::Admit { seat, token } => {
                let place = (self.places.iter_mut())
                    .find(|place| place.seat.name == seat && place.seat.token == token)
                    .ok_or(Refusal::NoSuchSeat(seat))?;
                if let Some(holder) = place.holder.filter(|_| !Guard::Fencing.holds()) {
                    return Ok(holder.0);
                }
                place.shadow = Some(Incarnation(next));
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
            Motion::Change { id, change, seen, .. } => {
                self.change(change, seen)?;
                self.recent.truncate(RECENT_CHANGES_MAX - 1);
                self.recent.push_front(id);
            }
        }
        self.epoch = next;
        Ok(next)
    }

    fn change(&mut self, change: Change, seen: u64) -> Result<(), Refusal> {
        match change {
            Change::AddSeat(seat) => {
                match self.places.iter().find(|place| place.seat.clashes_with(&seat)) {
                    Some(place) if place.seat == seat => {}
                    Some(place) => return Err(Refusal::SeatExists(place.seat.name.clone())),
                    None if self.places.len() >= SEATS_MAX => return Err(Refusal::TooManySeats),
                    None => {
                        self.places.push(Place { seat, holder: None, held_since: 0, shadow: None })
                    }
                }
            }
            Change::RemoveSeat(name) => {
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
            }
            Change::Revoke(name) => {
                if self.revoked.len() >= REVOCATIONS_MAX && !self.has_revoked(&name) {
                    return Err(Refusal::TooManyRevocations(REVOCATIONS_MAX as u32));
                }
                self.revoked.insert(name);
            }
        }
        Ok(())
    }

    fn require_settled(&self) -> Result<(), Refusal> {
        if self.is_settled { Ok(()) } else { Err(Refusal::Busy) }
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
