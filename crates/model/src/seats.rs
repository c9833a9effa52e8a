//! The real roster, under hosts that start clones and motions that come late, early or twice.

use std::hash::{Hash, Hasher};

use recipe_attest::{Build, Policy, Simulated};
use recipe_protocols::View;
use recipe_replica::roster::{Motion, Roster};
use recipe_shield::{Digest, Entropy, Keys, Protection};
use recipe_trust::{Charter, ClusterId, Durability, Grant, Seat};
use recipe_wire::{Incarnation, encode};

use crate::System;

const SEATS: usize = 3;

/// Three seats, whose hosts start this many replicas after the founders.
pub struct Seats(pub usize);

/// A motion that the council decides.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// A replica applies for the seat with this index, whether or not its holder lives.
    Admit(usize),
    /// Anyone's promotion.
    Promote(Incarnation),
    /// Anyone's dismissal.
    Dismiss(Incarnation),
    /// The end of the change of any epoch.
    Settle(u64),
}

/// One state of [`Seats`].
#[derive(Clone)]
pub struct State {
    roster: Roster,
    /// The seat and the number of every replica that was ever admitted. None of them stops.
    replicas: Vec<(usize, Incarnation)>,
    /// Those that any roster has shut out.
    retired: Vec<Incarnation>,
    /// The last view in which no change was under way. A majority may still act on it.
    settled: View,
}

impl State {
    fn key(&self) -> impl Hash + PartialEq {
        (encode(&self.roster), &self.replicas, &self.retired, &self.settled.voters)
    }
}

impl Hash for State {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key().hash(hasher);
    }
}

impl PartialEq for State {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

fn build() -> Build {
    Simulated::claiming([7; 32]).build()
}

fn seat(index: usize) -> Seat {
    Seat {
        name: format!("n{index}").parse().expect("a name"),
        address: format!("n{index}:1").parse().expect("an address"),
        token: Digest([index as u8; 32]),
    }
}

fn charter() -> Charter {
    Charter {
        cluster: ClusterId(Digest([0; 32])),
        protocol: "raft".parse().expect("a name"),
        protection: Protection::Confidential,
        durability: Durability::Memory,
        capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
        election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
        lease_drift_percent: 0,
        policy: Policy::allowing([build()]),
        seats: (0..SEATS).map(seat).collect(),
    }
}

fn grant() -> Grant {
    let authority = Keys::new(&Entropy::from_seed(0).secret()).verify_key();
    Grant { charter: charter(), authority, serial: 0, generation: 0 }
}

/// Whether some of the `replicas` are a quorum of `one` while the rest are a quorum of `other`.
fn can_split(replicas: &[(usize, Incarnation)], one: &View, other: &View) -> bool {
    let is_quorum = |view: &View, set: u32| {
        let holds =
            |voter| (0..).zip(replicas).any(|(bit, it)| it.1 == voter && set >> bit & 1 == 1);
        view.is_quorum(holds)
    };
    (0..1 << replicas.len()).any(|set| is_quorum(one, set) && is_quorum(other, !set))
}

impl System for Seats {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        format!("roster, {SEATS} seats, {} clones, any motion about them at any time", self.0)
    }

    fn start(&self) -> Vec<State> {
        let roster = Roster::founding(&grant(), &Default::default());
        let (replicas, settled) = (roster.voters().enumerate().collect(), roster.view());
        vec![State { roster, replicas, retired: Vec::new(), settled }]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let seats = (0..SEATS).filter(|_| state.replicas.len() < SEATS + self.0);
        let numbers = || state.replicas.iter().map(|&(_, number)| number);
        (seats.map(Action::Admit))
            .chain(numbers().map(Action::Promote))
            .chain(numbers().map(Action::Dismiss))
            .chain((0..=state.roster.epoch).map(Action::Settle))
            .collect()
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        let outcome = state.roster.decide(match action {
            Action::Admit(index) => {
                let Seat { name, token, .. } = seat(index);
                Motion::Admit { seat: name, token, build: build(), policy_serial: 0 }
            }
            Action::Promote(shadow) => Motion::Promote(shadow),
            Action::Dismiss(shadow) => Motion::Dismiss(shadow),
            Action::Settle(epoch) => Motion::Settle(epoch),
        });
        if let (Action::Admit(index), Ok(number)) = (action, outcome) {
            state.replicas.push((index, Incarnation(number)));
        }
        let is_retired =
            |it: &Incarnation| state.retired.contains(it) || state.roster.has_retired(*it);
        state.retired = state.replicas.iter().map(|it| it.1).filter(is_retired).collect();
        if state.roster.is_settled {
            state.settled = state.roster.view();
        }
        Some(state)
    }

    fn violation(&self, state: &State) -> Option<&'static str> {
        let view = state.roster.view();
        let has_rivals = |voters: &[Incarnation], seat| {
            state.replicas.iter().filter(|it| it.0 == seat && voters.contains(&it.1)).count() > 1
        };
        if (0..SEATS).any(|seat| has_rivals(&view.voters, seat) || has_rivals(&view.outgoing, seat))
        {
            Some("a seat has one voter")
        } else if state.retired.iter().any(|&retired| !state.roster.has_retired(retired)) {
            Some("a retired replica never returns")
        } else if can_split(&state.replicas, &view, &state.settled) {
            Some("every quorum meets each of the last settled view")
        } else {
            None
        }
    }

    /// Clones have taken every seat.
    fn is_goal(&self, state: &State) -> bool {
        state.replicas[..SEATS].iter().all(|(_, founder)| state.retired.contains(founder))
    }
}
