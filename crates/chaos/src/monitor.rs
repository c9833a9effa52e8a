//! The replicas' health and counters, as an administrator sees them.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_client::blocking::Client;
use recipe_local::{Cluster, tag_in};
use recipe_session::control::Member;
use recipe_wire::Incarnation;

use crate::eavesdropper::SECRET;

const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(1);
const BALLAST_BYTES: usize = 4096;

type Counters = BTreeMap<String, u64>;

/// Seats are numbered from 0, as the cluster's replicas are.
pub struct Monitor {
    shards: Vec<Shard>,
}

struct Shard {
    client: Client,
    ballast_key: String,
    /// The number of each member's seat.
    seats: Vec<usize>,
    /// The last view that any replica gave.
    members: Vec<Member>,
    /// Counters start again with each incarnation, so those of the dead are kept here.
    counters: BTreeMap<Incarnation, Counters>,
}

/// What one replica has been through. It rises when that is replaced or finds its memory altered.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Scar {
    incarnation: Option<Incarnation>,
    integrity_violations: u64,
}

/// What a seat has been through, in each shard that it holds.
pub struct Scars {
    pub seat: usize,
    by_shard: Vec<Option<Scar>>,
}

impl Scars {
    /// Scars that only new incarnations can exceed.
    pub fn fatal(mut self) -> Self {
        self.by_shard.iter_mut().flatten().for_each(|scar| scar.integrity_violations = u64::MAX);
        self
    }
}

impl Monitor {
    pub fn new(cluster: &Cluster, client: &Client) -> Result<Self, recipe_client::Error> {
        let number = |member: &Member| {
            let seat = cluster.replicas().iter().position(|replica| *replica.seat() == member.seat);
            seat.expect("a new cluster has only its own seats")
        };
        let shard = |shard| {
            let client = client.with_shard(shard);
            let members = client.status()?.members;
            Ok(Shard {
                ballast_key: format!("{}{SECRET}/ballast", tag_in(&client, shard)),
                seats: members.iter().map(number).collect(),
                members,
                client: client.with_timeout(ATTEMPT_TIMEOUT),
                counters: BTreeMap::new(),
            })
        };
        Ok(Self { shards: (0..client.shards()).map(shard).collect::<Result<_, _>>()? })
    }

    /// The seats of each shard.
    pub fn groups(&self) -> impl Iterator<Item = &[usize]> {
        self.shards.iter().map(|shard| &shard.seats[..])
    }

    /// The seat's replica of each shard that it holds, as last seen.
    pub fn members(&self, seat: usize) -> impl Iterator<Item = &Member> {
        self.shards.iter().filter_map(move |shard| shard.member(seat))
    }

    /// Lowest for a healthy seat with the rarest role in some shard, such as the leader's.
    pub fn commonness(&self, seat: usize) -> Option<(bool, usize)> {
        let in_shard = |shard: &Shard| {
            let member = shard.member(seat)?;
            let alike = shard.members.iter().filter(|other| other.role == member.role);
            Some((!member.healthy, alike.count()))
        };
        self.shards.iter().filter_map(in_shard).min()
    }

    /// Asks each shard for a new view. Returns whether all came.
    pub fn refresh(&mut self) -> bool {
        self.shards.iter_mut().map(Shard::refresh).filter(|came| !came).count() == 0
    }

    /// Whether a write succeeds in each shard, and every seat is healthy after it.
    pub fn finds_health(&mut self) -> bool {
        self.write_ballast()
            && self.refresh()
            && self.shards.iter().flat_map(|shard| &shard.members).all(|member| member.healthy)
    }

    /// Writes values that the load never replaces, so that damage to them stays until it is found.
    pub fn write_ballast(&self) -> bool {
        let ballast = SECRET.repeat(BALLAST_BYTES / SECRET.len());
        self.shards.iter().all(|shard| shard.client.put(&shard.ballast_key, &ballast).is_ok())
    }

    /// What a seat has been through so far.
    pub fn scars(&self, seat: usize) -> Scars {
        Scars { seat, by_shard: self.shards.iter().map(|shard| shard.scar(seat)).collect() }
    }

    /// Whether any view has shown that each of the seat's replicas was replaced or found new damage.
    pub fn has_noticed(&self, before: &Scars) -> bool {
        self.exceeds(before, Shard::scar)
    }

    /// Whether the last view shows that.
    pub fn has_reacted(&self, before: &Scars) -> bool {
        self.exceeds(before, Shard::shown_scar)
    }

    /// Each counter, summed over every incarnation that was seen.
    pub fn totals(&self) -> Counters {
        let mut totals = Counters::new();
        for (name, count) in self.shards.iter().flat_map(|shard| shard.counters.values()).flatten()
        {
            *totals.entry(name.clone()).or_default() += count;
        }
        totals
    }

    fn exceeds(&self, before: &Scars, scar: fn(&Shard, usize) -> Option<Scar>) -> bool {
        (self.shards.iter().zip(&before.by_shard))
            .all(|(shard, old)| old.is_none() || scar(shard, before.seat) > *old)
    }
}

impl Shard {
    fn member(&self, seat: usize) -> Option<&Member> {
        self.members.get(self.seats.iter().position(|&own| own == seat)?)
    }

    fn refresh(&mut self) -> bool {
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
        self.members = status.members;
        true
    }

    fn scar(&self, seat: usize) -> Option<Scar> {
        let incarnation = self.member(seat)?.incarnation;
        let counters = incarnation.and_then(|incarnation| self.counters.get(&incarnation));
        Some(Scar { incarnation, integrity_violations: counters.map_or(0, integrity_violations) })
    }

    fn shown_scar(&self, seat: usize) -> Option<Scar> {
        let Member { incarnation, report, .. } = self.member(seat)?;
        let found = report.as_ref().map_or(0, |report| integrity_violations(&report.counters));
        Some(Scar { incarnation: *incarnation, integrity_violations: found })
    }
}

fn integrity_violations(counters: &Counters) -> u64 {
    counters.get("integrity_violations").copied().unwrap_or(0)
}
