//! ABD over real stores: the calls on one key are linearizable.

use std::hash::Hash;

use recipe_protocols::{Protocol, Setup};

use crate::System;
use crate::cluster::{Cluster, Driver, Way};
use crate::replica::{Input, REPLICAS};

/// A call, and the place of the replica that coordinates it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    /// Puts a value that no other call does.
    Put(usize),
    /// A put whose client may stop waiting, so that it is left half done.
    ImpatientPut(usize),
    /// Gets the value.
    Get(usize),
}

/// The bounds of a check.
pub struct Script {
    /// Each client makes its calls one after another.
    pub clients: Vec<Vec<Call>>,
    /// One of these links may be reset, with the loss of what is on it.
    pub cuts: Vec<(usize, usize)>,
}

/// ABD under a script.
pub struct Abd<P: Protocol + Hash + 'static> {
    driver: Driver<P>,
    script: Script,
    /// Every call after its client. Its index here is its ticket, and the value that it puts.
    calls: Vec<(usize, Call)>,
}

/// One step of an [`Abd`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// The oldest message from one replica to another arrives.
    Deliver(Way),
    /// The call with this ticket begins.
    Begin(usize),
    /// Its client stops waiting.
    GiveUp(usize),
    /// A link is reset.
    Cut(Way),
}

/// Tickets, as bits.
type Set = u8;

/// One state of an [`Abd`].
#[derive(Clone, PartialEq, Hash)]
pub struct State {
    cluster: Cluster,
    /// For each call that has begun, those that had finished by then.
    began_after: [Option<Set>; 4],
    has_given_up: bool,
    was_cut: bool,
}

impl State {
    fn replies(&self) -> impl Iterator<Item = (usize, Option<u8>)> {
        let replies = self.cluster.replicas.iter().flat_map(|replica| &replica.replies);
        replies.map(|&(ticket, value)| (ticket as usize, value))
    }

    fn finished(&self) -> Set {
        self.replies().fold(0, |set, (ticket, _)| set | 1 << ticket)
    }
}

impl<P: Protocol + Hash + 'static> Abd<P> {
    /// Checks the protocol that `start` makes, with four calls at most.
    pub fn new(start: fn(Setup) -> P, script: Script) -> Self {
        let clients = script.clients.iter().enumerate();
        let calls =
            clients.flat_map(|(client, calls)| calls.iter().map(move |&call| (client, call)));
        Self { driver: Driver::new(start), calls: calls.collect(), script }
    }

    /// Whether the finished calls outside `placed`, and any unfinished puts, can be put in an order
    /// that respects time, and in which each get sees the last put before it.
    fn can_order(&self, state: &State, placed: Set, value: Option<u8>) -> bool {
        let can_be_next = |ticket: usize| {
            let is_due = state.began_after[ticket].is_some_and(|earlier| earlier & !placed == 0);
            if placed >> ticket & 1 == 1 || !is_due {
                return false;
            }
            let placed = placed | 1 << ticket;
            match self.calls[ticket].1 {
                Call::Get(_) => {
                    state.replies().any(|reply| reply == (ticket, value))
                        && self.can_order(state, placed, value)
                }
                _ => self.can_order(state, placed, Some(ticket as u8)),
            }
        };
        state.finished() & !placed == 0 || (0..self.calls.len()).any(can_be_next)
    }
}

impl<P: Protocol + Hash + 'static> System for Abd<P> {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        let Script { clients, cuts } = &self.script;
        format!("abd, {REPLICAS} replicas, one key, clients {clients:?}, one reset of {cuts:?}")
    }

    fn start(&self) -> Vec<State> {
        let cluster = self.driver.found(&Input::View(0, Vec::new()));
        vec![State { cluster, began_after: [None; _], has_given_up: false, was_cut: false }]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let mut actions: Vec<_> = state.cluster.busy_ways().map(Action::Deliver).collect();
        let is_open = |ticket: usize| state.finished() >> ticket & 1 == 0;
        for (ticket, &(client, call)) in self.calls.iter().enumerate() {
            let is_busy = (0..ticket).any(|other| self.calls[other].0 == client && is_open(other));
            match (state.began_after[ticket], call) {
                (None, _) if !is_busy => actions.push(Action::Begin(ticket)),
                (Some(_), Call::ImpatientPut(_)) if is_open(ticket) && !state.has_given_up => {
                    actions.push(Action::GiveUp(ticket));
                }
                _ => {}
            }
        }
        actions
            .extend(self.script.cuts.iter().filter(|_| !state.was_cut).copied().map(Action::Cut));
        actions
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        match action {
            Action::Deliver(way) => self.driver.deliver(&mut state.cluster, way),
            Action::Begin(ticket) => {
                state.began_after[ticket] = Some(state.finished());
                let (at, value) = match self.calls[ticket].1 {
                    Call::Put(at) | Call::ImpatientPut(at) => (at, Some(ticket as u8)),
                    Call::Get(at) => (at, None),
                };
                self.driver.feed(&mut state.cluster, at, Input::Call(ticket as u64, value));
            }
            Action::GiveUp(ticket) => {
                let (Call::Put(at) | Call::ImpatientPut(at) | Call::Get(at)) = self.calls[ticket].1;
                state.has_given_up = true;
                self.driver.feed(&mut state.cluster, at, Input::GiveUp(ticket as u64));
            }
            Action::Cut(way) => {
                state.was_cut = true;
                self.driver.cut(&mut state.cluster, way);
            }
        }
        Some(state)
    }

    fn violation(&self, state: &State) -> Option<&'static str> {
        (!self.can_order(state, 0, None)).then_some("calls are linearizable")
    }

    /// Every call has finished, after any reset, and a get has found a value.
    fn is_goal(&self, state: &State) -> bool {
        state.finished().count_ones() as usize == self.calls.len()
            && (state.was_cut || self.script.cuts.is_empty())
            && state.replies().any(|(_, value)| value.is_some())
    }
}
