//! Runs `stateright` over a system, and reports what it covered.

use std::fmt::Debug;
use std::hash::Hash;
use std::io::Write;

#[cfg(feature = "sabotage")]
use recipe_wire::guard::Guard;
use stateright::{Checker, HasDiscoveries, Model, Property};

const SAFE: &str = "safe";
const GOAL: &str = "goal";

/// Some real code, and a finite world around it.
pub trait System: Send + Sync + 'static {
    /// Two states that hash alike have the same futures.
    type State: Clone + Hash + PartialEq + Send + Sync;
    /// One step of the world.
    type Action: Clone + Debug + PartialEq;

    /// What is checked, and within which bounds.
    fn bounds(&self) -> String;

    /// The first states.
    fn start(&self) -> Vec<Self::State>;

    /// Everything that may happen next.
    fn actions(&self, state: &Self::State) -> Vec<Self::Action>;

    /// Takes a step. Returns `None` if the action has no effect.
    fn next(&self, state: Self::State, action: Self::Action) -> Option<Self::State>;

    /// The promise that `state` breaks, if any.
    fn violation(&self, state: &Self::State) -> Option<&'static str>;

    /// Some state must meet this, or the bounds leave out what the check is for.
    fn is_goal(&self, state: &Self::State) -> bool;
}

/// Why a system did not pass.
#[derive(Debug)]
pub enum Failure {
    /// A promise was broken, by a shortest run of these actions.
    Violation(&'static str, Vec<String>),
    /// No state met the goal.
    Vacuous,
}

struct Run<S> {
    system: S,
    /// Called before any step, on whichever thread takes it.
    prepare: Box<dyn Fn() + Send + Sync>,
}

impl<S: System> Model for Run<S> {
    type State = S::State;
    type Action = S::Action;

    fn init_states(&self) -> Vec<S::State> {
        (self.prepare)();
        self.system.start()
    }

    fn actions(&self, state: &S::State, actions: &mut Vec<S::Action>) {
        actions.extend(self.system.actions(state));
    }

    fn next_state(&self, state: &S::State, action: S::Action) -> Option<S::State> {
        (self.prepare)();
        self.system.next(state.clone(), action)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::<Self>::always(SAFE, |run, state| run.system.violation(state).is_none()),
            Property::<Self>::sometimes(GOAL, |run, state| run.system.is_goal(state)),
        ]
    }
}

/// Visits every state of `system`, and prints its bounds and how many there were.
pub fn explore(system: impl System) -> Result<(), Failure> {
    search(Run { system, prepare: Box::new(|| ()) })
}

/// As [`explore`], with `guard` switched off.
#[cfg(feature = "sabotage")]
pub fn explore_without(guard: Guard, system: impl System) -> Result<(), Failure> {
    let run = Run { system, prepare: Box::new(move || guard.remove()) };
    std::thread::spawn(|| search(run)).join().expect("the search does not panic")
}

fn search<S: System>(run: Run<S>) -> Result<(), Failure> {
    let checker = run.checker().finish_when(HasDiscoveries::AnyFailures).spawn_bfs().join();
    let system = &checker.model().system;
    if let Some(path) = checker.discovery(SAFE) {
        let promise = system.violation(path.last_state()).expect("the path ends in a violation");
        let actions = path.into_actions().iter().map(|action| format!("{action:?}")).collect();
        return Err(Failure::Violation(promise, actions));
    }
    let (states, depth) = (checker.unique_state_count(), checker.max_depth());
    // Past the test harness, which shows only what failing tests print.
    let _ = writeln!(std::io::stderr(), "{}: {states} states, {depth} deep", system.bounds());
    checker.discovery(GOAL).map(drop).ok_or(Failure::Vacuous)
}
