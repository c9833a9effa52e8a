//! Finds a member that spoils one lineup after another while it looks healthy.
//!
//! A host can make its replica give up, or dawdle, without losing a beat. So when lineups keep
//! getting stuck, the members are left out in turn until one lineup lasts.

use std::time::Duration;

use recipe_wire::Incarnation;

use super::Lineup;

/// How many lineups in a row may get stuck before anyone is left out.
const FAILURES_MAX: u32 = 2;
/// A lineup that lasts this long ends the row.
const LASTING_TIMEOUTS: u32 = 7;
const BENCH_TIMEOUTS: u32 = 15;

#[derive(Default, Hash)]
pub struct Bench {
    /// The last lineup that got stuck, and when.
    failed: (u64, Duration),
    failures: u32,
    /// Who was last left out, and when.
    suspect: Option<(Incarnation, Duration)>,
}

impl Bench {
    /// Who should be left out for now, if a quorum can do without it.
    pub fn occupant(&self, now: Duration, timeout: Duration) -> Option<Incarnation> {
        let (suspect, since) = self.suspect?;
        (now.abs_diff(since) < BENCH_TIMEOUTS * timeout).then_some(suspect)
    }

    /// Notes that `lineup` is stuck. A member that `is_unwell` is the first suspect.
    pub fn note_failure(
        &mut self,
        lineup: &Lineup,
        is_unwell: impl Fn(Incarnation) -> bool,
        now: Duration,
        timeout: Duration,
    ) {
        let (number, at) = self.failed;
        if number == lineup.number {
            return;
        }
        let is_in_a_row = now.abs_diff(at) < LASTING_TIMEOUTS * timeout;
        self.failures = if is_in_a_row { self.failures.saturating_add(1) } else { 1 };
        self.failed = (lineup.number, now);
        if self.failures > FAILURES_MAX {
            let members = || lineup.members.iter().copied();
            // A suspect that is back in the lineup comes before those after it in the rotation.
            let last = self.suspect.map(|(suspect, _)| suspect);
            let next = members().min_by_key(|&member| (Some(member) < last, member));
            self.suspect = members().find(|&member| is_unwell(member)).or(next).zip(Some(now));
        }
    }
}
