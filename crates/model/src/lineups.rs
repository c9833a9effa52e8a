//! Chain Replication and AllConcur, while members are suspected and lineups replaced.
//!
//! The checker stands in for the failure detector and the council, and is less careful than
//! either: it suspects healthy members, and replaces a lineup at any moment.

use std::hash::Hash;

use recipe_protocols::{Protocol, Setup};

use crate::System;
use crate::cluster::{Cluster, Driver, Way};
use crate::replica::{Input, REPLICAS};

/// Something that may happen once, at any moment. Replicas are known by their places, from zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    /// A client gives this replica a batch.
    Submit(usize),
    /// A client reads at this replica. A script has one read at most.
    Read(usize),
    /// The first replica suspects the second, though nothing was lost.
    Suspect(usize, usize),
}

/// The bounds of a check. The first lineup is of all three replicas, in order.
#[derive(Debug)]
pub struct Script {
    /// Of each list, one event may happen.
    pub events: Vec<Vec<Event>>,
    /// For each later lineup, what its members may be.
    pub lineups: Vec<Vec<Vec<usize>>>,
    /// Ways on which a message arrives before anything else happens.
    pub prompt: Vec<Way>,
}

/// A protocol that runs among lineups, under a script.
pub struct Lineups<P: Protocol + Hash + 'static> {
    name: &'static str,
    driver: Driver<P>,
    script: Script,
}

/// One step of a [`Lineups`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// The oldest message from one replica to another arrives.
    Deliver(Way),
    /// An event from this list of the script.
    Happen(usize, Event),
    /// A replica hears from the council of a later lineup, by its index and its choice of members.
    Decree(usize, usize, usize),
}

/// One state of a [`Lineups`].
#[derive(Clone, PartialEq, Hash)]
pub struct State {
    cluster: Cluster,
    /// A bit for each list of events that has had its turn.
    happened: u8,
    /// The choice of members for each lineup that was decreed.
    decreed: Vec<usize>,
    /// The reader, and how many batches had been applied anywhere when it began.
    read: Option<(usize, usize)>,
}

impl State {
    fn longest(&self) -> &[(u64, u8)] {
        let logs = self.cluster.replicas.iter().map(|replica| &replica.applied[..]);
        logs.max_by_key(|log| log.len()).unwrap_or_default()
    }
}

impl<P: Protocol + Hash + 'static> Lineups<P> {
    /// Checks the protocol that `start` makes.
    pub fn new(name: &'static str, start: fn(Setup) -> P, script: Script) -> Self {
        Self { name, driver: Driver::new(start), script }
    }

    fn happen(&self, state: &mut State, list: usize, event: Event) {
        state.happened |= 1 << list;
        match event {
            Event::Submit(at) => {
                self.driver.feed(&mut state.cluster, at, Input::Submit(list as u8))
            }
            Event::Read(at) => {
                state.read = Some((at, state.longest().len()));
                self.driver.feed(&mut state.cluster, at, Input::Read);
            }
            Event::Suspect(by, peer) => {
                self.driver.feed(&mut state.cluster, by, Input::Reset(peer))
            }
        }
    }
}

impl<P: Protocol + Hash + 'static> System for Lineups<P> {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        format!("{}, {REPLICAS} replicas, {:?}", self.name, self.script)
    }

    fn start(&self) -> Vec<State> {
        let cluster = self.driver.found(&Input::View(1, (0..REPLICAS).collect()));
        vec![State { cluster, happened: 0, decreed: Vec::new(), read: None }]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        if let Some(way) = state.cluster.busy_ways().find(|way| self.script.prompt.contains(way)) {
            return vec![Action::Deliver(way)];
        }
        let mut actions: Vec<_> = state.cluster.busy_ways().map(Action::Deliver).collect();
        for (list, events) in self.script.events.iter().enumerate() {
            if state.happened >> list & 1 == 0 {
                actions.extend(events.iter().map(|&event| Action::Happen(list, event)));
            }
        }
        for (index, choices) in self.script.lineups.iter().enumerate().take(state.decreed.len() + 1)
        {
            let open = state.decreed.get(index).map_or(0..choices.len(), |&made| made..made + 1);
            for choice in open {
                actions.extend((0..REPLICAS).map(|at| Action::Decree(at, index, choice)));
            }
        }
        actions
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        match action {
            Action::Deliver(way) => self.driver.deliver(&mut state.cluster, way),
            Action::Happen(list, event) => {
                let before = state.cluster.clone();
                self.happen(&mut state, list, event);
                return (state.cluster != before).then_some(state);
            }
            Action::Decree(at, index, choice) => {
                let adopted = state.cluster.replicas[at].adopted;
                let view =
                    Input::View(index as u64 + 2, self.script.lineups[index][choice].clone());
                self.driver.feed(&mut state.cluster, at, view);
                if index == state.decreed.len() {
                    state.decreed.push(choice);
                }
                // A replica that a peer has already told learns nothing from the council.
                return (state.cluster.replicas[at].adopted > adopted).then_some(state);
            }
        }
        Some(state)
    }

    fn violation(&self, state: &State) -> Option<&'static str> {
        let (replicas, longest) = (&state.cluster.replicas, state.longest());
        let is_stale = |(at, seen): (usize, usize)| {
            replicas[at].confirmed.is_some_and(|index| index < seen as u64)
        };
        let is_repeat = |index: usize| longest[..index].iter().any(|it| it.1 == longest[index].1);
        if replicas.iter().any(|replica| !longest.starts_with(&replica.applied)) {
            Some("replicas apply the same batches in the same order")
        } else if (0..longest.len()).any(is_repeat) {
            Some("a batch is applied once")
        } else if state.read.is_some_and(is_stale) {
            Some("a read covers every batch that was applied before it")
        } else {
            None
        }
    }

    /// Every event has happened, every batch is applied and the read confirmed, and the last
    /// lineup runs.
    fn is_goal(&self, state: &State) -> bool {
        let (Script { events, lineups, .. }, replicas) = (&self.script, &state.cluster.replicas);
        let batches = events.iter().filter(|list| matches!(list[0], Event::Submit(_))).count();
        let runs = replicas.iter().filter(|it| it.is_active && it.adopted == lineups.len() + 1);
        state.happened.count_ones() as usize == events.len()
            && state.read.is_none_or(|(at, _)| replicas[at].confirmed.is_some())
            && 2 * runs.filter(|it| it.applied.len() == batches).count() > REPLICAS
    }
}
