//! What becomes of a cluster whose replicas die.

use std::collections::BTreeMap;
use std::io;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use recipe_client::ErrorKind;
use recipe_session::control::{Member, Status};
use recipe_trust::Name;
use recipe_wire::Incarnation;

use crate::cluster::Probe;
use crate::{Cluster, Replica};

/// A successor may have won its seat unseen, and then shows within this many election timeouts.
const DOUBT_TIMEOUTS: u32 = 5;

/// News of a cluster.
pub enum Event<'a> {
    /// The replica's process ended, or none could be started.
    Ended(&'a Replica, io::Result<ExitStatus>),
    /// A new process has caught up and holds the seat, in all of its shards.
    Rejoined(&'a Replica),
    /// The seat is no longer in the cluster, so its replica stays down.
    Removed(&'a Replica),
    /// A majority of this shard ended before it could be replaced, so it serves no more.
    Lost(usize),
}

/// Follows a cluster. It asks the cluster nothing while no replica is missing.
pub struct Watch<'a> {
    cluster: &'a Cluster,
    probe: Probe,
    shards: Vec<Vigil>,
}

/// What is known of one shard.
#[derive(Default)]
struct Vigil {
    /// The seats as last seen.
    members: Vec<Member>,
    /// The seats whose holder ended, each with that holder.
    bereft: BTreeMap<Name, Option<Incarnation>>,
    outnumbered_since: Option<Instant>,
    is_lost: bool,
}

impl<'a> Watch<'a> {
    /// Starts to follow `cluster`.
    pub fn new(cluster: &'a Cluster) -> Self {
        let vigil = |status: &Status| Vigil { members: status.members.clone(), ..Vigil::default() };
        let shards = cluster.first_statuses.iter().map(vigil).collect();
        Self { cluster, probe: Probe::new(cluster.owner()), shards }
    }

    /// What happened since the last call. Each shard where no replica answers takes half a second.
    pub fn poll(&mut self) -> Vec<Event<'a>> {
        let (replicas, mut events) = (self.cluster.replicas(), Vec::new());
        for replica in replicas {
            if let Some(ending) = replica.take_ending().filter(|_| self.is_member(replica)) {
                self.shards.iter_mut().for_each(|shard| shard.mourn(replica.seat()));
                events.push(Event::Ended(replica, ending));
            }
        }
        let missing: Vec<_> = replicas.iter().filter(|replica| self.is_missing(replica)).collect();
        let lost: Vec<_> = (0..self.shards.len()).filter(|&shard| self.finds_loss(shard)).collect();
        for replica in missing.into_iter().filter(|replica| !self.is_missing(replica)) {
            if self.is_member(replica) {
                events.push(Event::Rejoined(replica));
            } else {
                replica.stop();
                events.push(Event::Removed(replica));
            }
        }
        events.extend(lost.into_iter().map(Event::Lost));
        events
    }

    fn is_member(&self, replica: &Replica) -> bool {
        self.shards.iter().any(|shard| member(&shard.members, replica.seat()).is_some())
    }

    fn is_missing(&self, replica: &Replica) -> bool {
        self.shards.iter().any(|shard| shard.bereft.contains_key(replica.seat()))
    }

    /// Asks a shard that misses a replica how it is. Returns whether it is newly lost.
    fn finds_loss(&mut self, shard: usize) -> bool {
        let vigil = &mut self.shards[shard];
        if vigil.bereft.is_empty() {
            return false;
        }
        let may_serve = match self.probe.status(shard) {
            Ok(status) => vigil.learn(status),
            // Without a credential that works, there is no telling.
            Err(error) => error.kind() != ErrorKind::Unavailable,
        };
        let was_lost = vigil.is_lost;
        vigil.judge(may_serve, DOUBT_TIMEOUTS * self.cluster.owner().charter().election_timeout());
        vigil.is_lost && !was_lost
    }
}

impl Vigil {
    fn mourn(&mut self, seat: &Name) {
        if let Some(member) = member(&self.members, seat) {
            self.bereft.entry(seat.clone()).or_insert(member.incarnation);
        }
    }

    /// Returns whether the shard serves.
    fn learn(&mut self, status: Status) -> bool {
        self.members = status.members;
        self.bereft.retain(|seat, former| {
            member(&self.members, seat)
                .is_some_and(|now| !now.healthy || now.incarnation <= *former)
        });
        status.serving
    }

    /// A replica that is paused, cut off or on another machine may return, so it counts as alive.
    fn judge(&mut self, may_serve: bool, doubt: Duration) {
        let voters = self.members.iter().filter(|member| member.incarnation.is_some());
        let alive = voters.clone().filter(|member| !self.bereft.contains_key(&member.seat));
        let is_outnumbered = !may_serve && 2 * alive.count() <= voters.count();
        self.outnumbered_since =
            is_outnumbered.then(|| self.outnumbered_since.unwrap_or_else(Instant::now));
        self.is_lost = self.outnumbered_since.is_some_and(|since| since.elapsed() >= doubt);
    }
}

fn member<'a>(members: &'a [Member], seat: &Name) -> Option<&'a Member> {
    members.iter().find(|member| member.seat == *seat)
}
