//! The simulator, as a test suite for any [`Protocol`].

use recipe_sim::{Subject, run};

use crate::{Protocol, Setup};

/// Runs the protocol that `start` makes through one simulated cluster for each seed.
///
/// A seed draws one to seven seats, a key-value workload, and faults: partitions, delays, forged
/// frames, pauses, lying clocks, crashes, clones, altered host memory, and seats that come and go.
/// The history must be linearizable, each write must be applied at most once, and
/// [`held_bytes`](crate::Outlook::held_bytes) must stay bounded. When the faults stop the cluster
/// must serve again, and its replicas must converge.
///
/// # Panics
///
/// At the first seed that fails, with its trace, its number and what was broken. That seed alone
/// replays the run, if the protocol takes time only from its host and uses no randomness.
#[track_caller]
pub fn check<P: Protocol + 'static>(
    seeds: impl IntoIterator<Item = u64>,
    start: impl Fn(Setup) -> P + 'static,
) {
    let subject = Subject::new("candidate", move |setup| Box::new(start(setup)));
    for seed in seeds {
        if let Err(failure) = run(subject.clone(), seed, None) {
            panic!("the protocol does not conform:{failure:?}");
        }
    }
}
