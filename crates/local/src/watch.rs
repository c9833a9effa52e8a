//! What becomes of a cluster whose replicas die.

use std::collections::BTreeMap;
use std::io;
use std::process::ExitStatus;
use std::time::Instant;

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
    /// A new process has caught up and holds the seat.
    Rejoined(&'a Replica),
    /// The seat is no longer in the cluster, so its replica stays down.
    Removed(&'a Replica),
    /// A majority ended before it could be replaced, so the data is gone.
    Lost,
}

/// Follows a cluster. It asks the cluster nothing while no replica is missing.
pub struct Watch<'a> {
    cluster: &'a Cluster,
    probe: Probe,
    /// The seats as last seen.
    members: Vec<Member>,
    /// The seats whose holder ended, each with that holder.
    bereft: BTreeMap<&'a Name, Option<Incarnation>>,
    outnumbered_since: Option<Instant>,
    is_lost: bool,
}

impl<'a> Watch<'a> {
    /// Starts to follow `cluster`.
    pub fn new(cluster: &'a Cluster) -> Self {
        Self {
            cluster,
            probe: Probe::new(cluster.owner()),
            members: cluster.first_status.members.clone(),
            bereft: BTreeMap::new(),
            outnumbered_since: None,
            is_lost: false,
        }
    }

    /// What happened since the last call. It may take half a second if no replica answers.
    pub fn poll(&mut self) -> Vec<Event<'a>> {
        let mut events = Vec::new();
        for replica in self.cluster.replicas() {
            if let (Some(ending), Some(member)) = (replica.take_ending(), self.member(replica)) {
                let holder = member.incarnation;
                self.bereft.entry(replica.seat()).or_insert(holder);
                events.push(Event::Ended(replica, ending));
            }
        }
        if self.bereft.is_empty() {
            return events;
        }
        let may_serve = match self.probe.client().and_then(|client| client.status()) {
            Ok(status) => self.learn(status, &mut events),
            // Without a credential that works, there is no telling.
            Err(error) => error.kind() != ErrorKind::Unavailable,
        };
        let was_lost = self.is_lost;
        self.judge(may_serve);
        if self.is_lost && !was_lost {
            events.push(Event::Lost);
        }
        events
    }

    fn member(&self, replica: &Replica) -> Option<&Member> {
        self.members.iter().find(|member| member.seat == *replica.seat())
    }

    /// Returns whether the cluster serves.
    fn learn(&mut self, status: Status, events: &mut Vec<Event<'a>>) -> bool {
        self.members = status.members;
        for replica in self.cluster.replicas() {
            let Some(&former) = self.bereft.get(replica.seat()) else { continue };
            events.push(match self.member(replica) {
                Some(member) if member.healthy && member.incarnation > former => {
                    Event::Rejoined(replica)
                }
                Some(_) => continue,
                None => {
                    replica.stop();
                    Event::Removed(replica)
                }
            });
            self.bereft.remove(replica.seat());
        }
        status.serving
    }

    /// A replica that is paused, cut off or on another machine may return, so it counts as alive.
    fn judge(&mut self, may_serve: bool) {
        let voters = self.members.iter().filter(|member| member.incarnation.is_some());
        let alive = voters.clone().filter(|member| !self.bereft.contains_key(&member.seat));
        let is_outnumbered = !may_serve && 2 * alive.count() <= voters.count();
        self.outnumbered_since =
            is_outnumbered.then(|| self.outnumbered_since.unwrap_or_else(Instant::now));
        let doubt = DOUBT_TIMEOUTS * self.cluster.owner().charter().election_timeout();
        self.is_lost = self.outnumbered_since.is_some_and(|since| since.elapsed() >= doubt);
    }
}
