//! Decides which segments a new generation starts from.
//!
//! An acknowledged write is on the disks of a majority, so one of them is honest. Every segment
//! is authentic, so the worst that the others can be is old.

use std::collections::{BTreeMap, BTreeSet};

use recipe_journal::{Holdings, Summary};
use recipe_trust::{Charter, Name};

use super::{Doubt, Terms};

pub struct Verdict {
    /// Segments of the latest generation, which started from all that earlier ones had.
    candidates: Vec<(Name, Summary)>,
    is_ordered: bool,
    pub revoked: BTreeSet<Name>,
    pub doubts: Vec<Doubt>,
}

impl Verdict {
    pub fn reach(
        disks: &BTreeMap<Name, Holdings>,
        charter: &Charter,
        terms: &Terms,
    ) -> Result<Self, String> {
        let all =
            || disks.iter().flat_map(|(seat, disk)| disk.segments.iter().map(move |it| (seat, it)));
        let generation = all().map(|(_, segment)| segment.generation).max();
        let candidates: Vec<_> = all()
            .filter(|(_, segment)| Some(segment.generation) == generation)
            .map(|(seat, segment)| (seat.clone(), segment.clone()))
            .collect();
        for (_, Summary { origin, .. }) in &candidates {
            if (&origin.protocol, origin.capacity_bytes)
                != (&charter.protocol, charter.capacity_bytes)
            {
                return Err(format!(
                    "the disks were written under protocol {} with capacity_bytes = {}; \
                     to change either, restore a backup into a new cluster",
                    origin.protocol, origin.capacity_bytes
                ));
            }
        }
        let rolls = candidates.iter().map(|(_, segment)| &segment.roll);
        let roll = rolls.max_by_key(|roll| roll.epoch).cloned().unwrap_or_default();
        let mut doubts = doubt(disks, &roll.seats, generation.min(Some(terms.served)));
        if generation < Some(terms.served) {
            doubts.push(Doubt::RolledBack(terms.served));
        }
        let is_ordered = candidates.iter().all(|(_, segment)| segment.origin.is_ordered);
        Ok(Self { candidates, is_ordered, revoked: roll.revoked, doubts })
    }

    /// What `heir` replays. With a common order that is the furthest segment, its own if it can
    /// be. Registers are merged from all segments that cannot revive a deleted key.
    pub fn bequest(&self, heir: &Name) -> Vec<(Name, Summary)> {
        let candidates = self.candidates.iter();
        if self.is_ordered {
            let furthest = candidates.max_by_key(|(seat, segment)| (segment.index, seat == heir));
            return furthest.into_iter().cloned().collect();
        }
        let is_outdated = |segment: &Summary| {
            let writer = segment.origin.incarnation;
            self.candidates.iter().any(|(_, other)| other.sweeps.outdates(writer, &segment.sweeps))
        };
        candidates.filter(|(_, segment)| !is_outdated(segment)).cloned().collect()
    }
}

/// A rollback within a generation leaves no trace. But a majority had written the one that `served`.
fn doubt(disks: &BTreeMap<Name, Holdings>, voters: &[Name], served: Option<u64>) -> Vec<Doubt> {
    let is_unsound = |seat: &&Name| {
        disks.get(*seat).is_some_and(|disk| {
            let own = disk.segments.iter().filter(|segment| segment.origin.seat == **seat);
            own.max_by_key(|segment| segment.rank())
                .is_none_or(|furthest| furthest.is_damaged || Some(furthest.generation) < served)
        })
    };
    let absent = voters.iter().filter(|seat| !disks.contains_key(*seat));
    let mut doubts: Vec<_> = absent.cloned().map(Doubt::Absent).collect();
    let unsound = voters.iter().filter(is_unsound).count();
    if 2 * unsound >= voters.len() && unsound > 0 {
        doubts.push(Doubt::Unsound(unsound as u32, voters.len() as u32));
    }
    doubts
}
