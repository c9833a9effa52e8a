//! Chooses the next lineup. One replica at a time does so, and consensus has the last word.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_wire::{Incarnation, encode};

use super::bench::Bench;
use super::watch::{Condition, Fitness};
use super::{Flow, Lineup};
use crate::{Decree, Host, View};

type Evidence<'a> = BTreeMap<Incarnation, &'a Condition>;

#[derive(Default, Hash)]
pub struct Arbiter {
    /// The number last proposed, and when.
    proposed: (u64, Duration),
    bench: Bench,
}

impl Arbiter {
    /// Proposes a new lineup if the present one is stuck, outdated, or could be better.
    pub fn judge<'a, F: Flow>(
        &mut self,
        evidence: impl Iterator<Item = (Incarnation, &'a Condition)>,
        view: &View,
        lineup: &Lineup,
        timeout: Duration,
        host: &mut dyn Host,
    ) {
        let number = view.decree.number + 1;
        if self.proposed.0 == number && host.now().abs_diff(self.proposed.1) < timeout / 6 {
            return;
        }
        let evidence: Evidence<'_> = evidence.collect();
        let is_stuck = evidence.values().any(|condition| condition.stuck_in == Some(lineup.number));
        let must_change =
            is_stuck || lineup.members.is_empty() || lineup.voters_since < view.voters_since;
        let is_fit = |member: &Incarnation| {
            evidence.get(member).is_some_and(|condition| condition.fitness == Fitness::Fit)
        };
        if is_stuck {
            self.bench.note_failure(lineup, |member| !is_fit(&member), host.now(), timeout);
        }
        let is_linked = |&one: &Incarnation| {
            lineup.members.iter().all(|&other| are_linked(&evidence, one, other, false))
        };
        let is_sound = lineup
            .members
            .iter()
            .all(|member| is_fit(member) && (F::SURVIVES_SUSPICION || is_linked(member)));
        if !must_change && is_sound && lineup.members.len() >= view.voters.len() {
            return;
        }
        let mut unbenched = evidence.clone();
        self.bench.occupant(host.now(), timeout).and_then(|benched| unbenched.remove(&benched));
        let members = match choose(&unbenched, view, lineup, Fitness::Fit) {
            Some(members) => members,
            None if is_sound && !must_change => return,
            None => choose(&unbenched, view, lineup, Fitness::Reluctant)
                .or_else(|| choose(&evidence, view, lineup, Fitness::Reluctant))
                .unwrap_or_default(),
        };
        let is_better =
            if is_sound { members.len() > lineup.members.len() } else { members != lineup.members };
        if !members.is_empty() && (must_change || is_better) {
            let next = Lineup {
                number,
                members,
                voters: view.voters.clone(),
                voters_since: view.voters_since,
            };
            host.propose(Decree { number, text: encode(&next) });
            self.proposed = (number, host.now());
        }
    }
}

fn are_linked(
    evidence: &Evidence<'_>,
    one: Incarnation,
    other: Incarnation,
    needs_trust: bool,
) -> bool {
    let hears = |from, to| {
        let condition = evidence.get(&from);
        condition.is_some_and(|said| {
            said.hears.iter().any(|&(peer, is_trusted)| peer == to && (is_trusted || !needs_trust))
        })
    };
    one == other || hears(one, other) && hears(other, one)
}

/// The largest quorum whose members all hear each other. Present members keep their order, and
/// newcomers go last.
fn choose(
    evidence: &Evidence<'_>,
    view: &View,
    lineup: &Lineup,
    fitness: Fitness,
) -> Option<Vec<Incarnation>> {
    let mut candidates: Vec<Incarnation> = (evidence.iter())
        .filter(|(id, condition)| {
            condition.fitness >= fitness && (view.voters.contains(id) || view.outgoing.contains(id))
        })
        .map(|(&id, _)| id)
        .collect();
    candidates.sort_by_key(|id| {
        lineup.members.iter().position(|member| member == id).unwrap_or(usize::MAX)
    });

    let mask_of = |includes: &dyn Fn(Incarnation) -> bool| {
        (0..).zip(&candidates).fold(0u32, |mask, (bit, &id)| mask | u32::from(includes(id)) << bit)
    };
    let needs_trust = fitness == Fitness::Fit;
    let neighbours: Vec<u32> = candidates
        .iter()
        .map(|&one| mask_of(&|other| are_linked(evidence, one, other, needs_trust)))
        .collect();
    let members_of = |set: u32| {
        (0..).zip(&candidates).filter(move |(bit, _)| set >> bit & 1 == 1).map(|(_, &id)| id)
    };
    // With at most sixteen candidates every subset can be tried. Lower bits win a tie.
    (1..1u32 << candidates.len())
        .rev()
        .filter(|&set| {
            (0..).zip(&neighbours).all(|(bit, &linked)| set >> bit & 1 == 0 || set & !linked == 0)
        })
        .filter(|&set| view.is_quorum(|id| members_of(set).any(|member| member == id)))
        .max_by_key(|set| set.count_ones())
        .map(|set| members_of(set).collect())
}
