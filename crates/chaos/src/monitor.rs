//! The replicas' health and counters, as an administrator sees them.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_client::blocking::Client;
use recipe_session::control::{Member, Status};
use recipe_wire::Incarnation;

use crate::eavesdropper::SECRET;

const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(1);
const BALLAST_BYTES: usize = 4096;

type Counters = BTreeMap<String, u64>;

pub struct Monitor {
    client: Client,
    /// The last view that any replica gave.
    status: Status,
    /// Counters start again with each incarnation, so those of the dead are kept here.
    counters: BTreeMap<Incarnation, Counters>,
}

impl Monitor {
    pub fn new(client: &Client) -> Result<Self, recipe_client::Error> {
        let (status, client) = (client.status()?, client.with_timeout(ATTEMPT_TIMEOUT));
        Ok(Self { client, status, counters: BTreeMap::new() })
    }

    /// The seats as last seen, in the order of the cluster's replicas.
    pub fn members(&self) -> &[Member] {
        &self.status.members
    }

    /// Asks for a new view. Returns whether one came.
    pub fn refresh(&mut self) -> bool {
        let Ok(status) = self.client.status() else { return false };
        for member in &status.members {
            let (Some(incarnation), Some(report)) = (member.incarnation, &member.report) else {
                continue;
            };
            let known = self.counters.entry(incarnation).or_default();
            for (name, &count) in &report.counters {
                // One witness may have older news than another.
                let highest = known.entry(name.clone()).or_default();
                *highest = count.max(*highest);
            }
        }
        self.status = status;
        true
    }

    /// Whether a write succeeds, and every seat is healthy after it.
    pub fn finds_health(&mut self) -> bool {
        self.write_ballast() && self.refresh() && self.members().iter().all(|seat| seat.healthy)
    }

    /// Writes a value that the load never replaces, so that damage to it stays until it is found.
    pub fn write_ballast(&self) -> bool {
        self.client
            .put(format!("{SECRET}/ballast"), SECRET.repeat(BALLAST_BYTES / SECRET.len()))
            .is_ok()
    }

    /// What a seat's replica has been through so far.
    pub fn scars(&self, seat: usize) -> Scars {
        let incarnation = self.members()[seat].incarnation;
        let counters = incarnation.and_then(|incarnation| self.counters.get(&incarnation));
        Scars { incarnation, integrity_violations: counters.map_or(0, integrity_violations) }
    }

    /// Whether the last view shows that the seat's replica was replaced or has found new damage.
    pub fn has_reacted(&self, seat: usize, before: Scars) -> bool {
        let Member { incarnation, report, .. } = &self.members()[seat];
        let found = report.as_ref().map_or(0, |report| integrity_violations(&report.counters));
        Scars { incarnation: *incarnation, integrity_violations: found } > before
    }

    /// Each counter, summed over every incarnation that was seen.
    pub fn totals(&self) -> Counters {
        let mut totals = Counters::new();
        for (name, count) in self.counters.values().flatten() {
            *totals.entry(name.clone()).or_default() += count;
        }
        totals
    }
}

/// Rises whenever a seat's replica is replaced or finds its memory altered.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Scars {
    incarnation: Option<Incarnation>,
    integrity_violations: u64,
}

fn integrity_violations(counters: &Counters) -> u64 {
    counters.get("integrity_violations").copied().unwrap_or(0)
}
