//! Voter changes, bounded logs and catch-up for a protocol that has none of them.
//!
//! The order of batches is a chain of instances, each with fixed voters. An instance ends with the
//! first [`Entry::Stop`] that it decides, which names the next. Three rules keep a whole copy of
//! the state within reach, whichever minority crashes:
//!
//! - An instance is *secured* once a majority of its voters have had a whole state at its start.
//!   Only then is it stopped, and only then does its predecessor cease to run.
//! - A replica gives up its state for a copy only to reach the start of a secured instance.
//! - A voter joins an instance as soon as it hears of it, whole or not, because the donor that it
//!   waits for may need its vote to get far enough.

mod fixed;
mod following;
mod instance;
mod message;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use recipe_wire::{decode, encode};

pub use self::fixed::{FixedProtocol, Members};
use self::instance::{Instance, Start};
use self::message::{Entry, Mandate, Message, Status};
use crate::{Host, Incarnation, Outlook, Protocol, Setup, Unavailable, Verified, View};

const TICKS_PER_TIMEOUT: u32 = 10;
const STATUS_TICKS: u64 = 3;
/// Below this an instance would end before it had done any work.
const INSTANCE_BYTES_MIN: usize = 8 << 10;

/// A [`FixedProtocol`] as a [`Protocol`].
///
/// It runs one instance of the protocol for each set of voters, and starts a fresh one whenever the
/// log has grown to a quarter of [`Setup::log_bytes_max`]. Requests that are open at that moment
/// are retried by their clients. Reads go through the log. Replicas that lag, or have no vote yet,
/// get entries from their peers, or a copy of the state if the entries are gone.
pub struct Reconfigurable {
    setup: Setup,
    start: Start,
    view: View,
    previous: Instance,
    current: Instance,
    is_secured: bool,
    settled: u64,
    /// The furthest index at which this replica's state was whole, and the same for linked peers.
    reached: u64,
    peers: BTreeMap<Incarnation, u64>,
    /// A voter that knows a leader, and takes the reads of a replica that has no vote.
    relay: Option<Incarnation>,
    /// The newest read that is not yet proposed.
    read: Option<u64>,
    /// The instance and leader under which open requests were made.
    reign: (u64, Option<Incarnation>),
    /// What peers last heard that they must hear at once: instance, secured, and start reached.
    announced: (u64, bool, bool),
    /// The tick at which a stop may next be proposed, and how many to wait after that.
    stop_backoff: (u64, u64),
    ticks: u64,
    ticked: Duration,
    /// The tick at which the state last moved.
    moved: u64,
}

impl Reconfigurable {
    /// Calls `start` for each instance in which this replica votes.
    pub fn new<P: FixedProtocol + 'static>(
        setup: Setup,
        start: impl Fn(&Members) -> P + 'static,
    ) -> Self {
        let start: Start = Box::new(move |members| Box::new(start(members)));
        let genesis = Mandate::genesis(&setup.founders);
        Self {
            previous: Instance::new(Mandate::default(), setup.me, &start),
            current: Instance::new(genesis, setup.me, &start),
            setup,
            start,
            view: View::default(),
            is_secured: false,
            settled: 0,
            reached: 0,
            peers: BTreeMap::new(),
            relay: None,
            read: None,
            reign: (0, None),
            announced: (0, false, false),
            stop_backoff: (0, 0),
            ticks: 0,
            ticked: Duration::ZERO,
            moved: 0,
        }
    }

    fn is_full(&self) -> bool {
        self.current.bytes() >= (self.setup.log_bytes_max / 4).max(INSTANCE_BYTES_MIN)
    }

    fn can_propose(&self, host: &dyn Host) -> bool {
        let is_reachable = |leader| {
            leader == self.setup.me || (host.is_linked(leader) && !host.is_congested(leader))
        };
        self.current.leader().is_some_and(is_reachable)
    }

    fn propose(&mut self, entry: Vec<u8>, host: &dyn Host) -> Result<(), Unavailable> {
        if self.is_full() || !self.can_propose(host) {
            return Err(Unavailable);
        }
        self.current.propose(entry);
        Ok(())
    }

    fn propose_read(&mut self, host: &mut dyn Host) {
        let Some(ticket) = self.read else { return };
        let entry = encode(&Entry::Read { by: self.setup.me, ticket });
        if let Some(relay) = self.relay.filter(|_| !self.current.has_vote()) {
            Message::Propose(&entry).send(relay, host);
            self.read = None;
        } else if self.propose(entry, host).is_ok() {
            self.read = None;
        }
    }

    /// Attempts grow rarer, so that a log which decides nothing does not fill with them.
    fn propose_stop(&mut self, host: &dyn Host) {
        let mandate = &self.current.mandate;
        let is_outdated = self.view.voters_since > mandate.voters_since;
        let (due, wait) = self.stop_backoff;
        let is_wanted = (is_outdated || self.is_full()) && self.is_secured;
        if !is_wanted || self.ticks < due || !self.can_propose(host) {
            return;
        }
        let (mut voters, voters_since) = match is_outdated {
            true => (self.view.voters.clone(), self.view.voters_since),
            false => (mandate.voters.clone(), mandate.voters_since),
        };
        voters.sort_by_key(|&voter| Some(voter) != self.current.leader());
        self.current.propose(encode(&Entry::Stop { voters, voters_since }));
        let wait = (2 * wait).max(TICKS_PER_TIMEOUT.into());
        self.stop_backoff = (self.ticks + wait, wait);
    }

    /// Numbers only rise, so no instance is ever started twice, which would forget its promises.
    fn advance(&mut self, previous: Mandate, current: Mandate) {
        let current = Instance::new(current, self.setup.me, &self.start);
        self.previous = std::mem::replace(&mut self.current, current);
        if self.previous.mandate.number != previous.number {
            self.previous = Instance::new(previous, self.setup.me, &self.start);
        }
        (self.is_secured, self.moved) = (false, self.ticks);
    }

    fn secure(&mut self) {
        let Mandate { voters, start, voters_since, .. } = &self.current.mandate;
        let reached = |voter: &Incarnation| match *voter == self.setup.me {
            true => self.reached,
            false => self.peers.get(voter).copied().unwrap_or(0),
        };
        let holders = voters.iter().filter(|voter| reached(voter) >= *start).count();
        self.is_secured |= 2 * holders > voters.len();
        if self.is_secured {
            let is_latest = *voters_since == self.view.voters_since;
            self.settled = if is_latest { self.view.epoch } else { *voters_since };
        }
    }

    fn status(&self) -> Message<'static> {
        Message::Status(Status {
            previous: self.previous.mandate.clone(),
            current: self.current.mandate.clone(),
            is_secured: self.is_secured,
            reached: self.reached,
            knows_leader: self.current.leader().is_some(),
        })
    }

    /// Peers hear of an instance before they get any of its messages, so none is lost to it.
    fn announce(&mut self, is_due: bool, host: &mut dyn Host) {
        let Mandate { number, start, .. } = self.current.mandate;
        let news = (number, self.is_secured, self.reached >= start);
        if std::mem::replace(&mut self.announced, news) != news || is_due {
            let (status, mut audience) = (self.status(), self.current.mandate.voters.clone());
            audience.extend(self.view.members().chain(self.peers.keys().copied()));
            audience.sort_unstable();
            audience.dedup();
            audience.into_iter().for_each(|peer| status.send(peer, host));
        }
    }

    fn on_status(&mut self, from: Incarnation, status: Status) {
        self.peers.insert(from, status.reached);
        let number = status.current.number;
        if number > self.current.mandate.number {
            self.advance(status.previous, status.current);
        }
        if number == self.current.mandate.number {
            self.is_secured |= status.is_secured;
            if status.knows_leader {
                self.relay = Some(from);
            }
        }
    }

    /// A clock that jumps, either way, is worth one tick.
    fn tick(&mut self, host: &mut dyn Host) -> bool {
        if host.now().abs_diff(self.ticked) < self.setup.timeout / TICKS_PER_TIMEOUT {
            return false;
        }
        (self.ticks, self.ticked) = (self.ticks + 1, host.now());
        self.current.tick();
        if !self.is_secured {
            self.previous.tick();
        }
        true
    }

    fn note_reign(&mut self, host: &mut dyn Host) {
        let reign = (self.current.mandate.number, self.current.leader());
        if std::mem::replace(&mut self.reign, reign) != reign {
            self.stop_backoff = (0, 0);
            host.interrupt();
        }
    }
}

impl Protocol for Reconfigurable {
    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable> {
        self.propose(encode(&Entry::Batch(&batch)), host)
    }

    fn read(&mut self, ticket: u64, _: &mut dyn Host) {
        self.read = Some(ticket);
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        let Ok(message) = decode(&message) else { return };
        match message {
            Message::Status(status) => self.on_status(from, status),
            Message::Instance { number, body } => {
                self.previous.receive(number, from, body);
                self.current.receive(number, from, body);
            }
            Message::Propose(entry) => self.propose(entry.to_vec(), host).unwrap_or_default(),
            Message::Fetch { after } => self.on_fetch(from, after, host),
            Message::Entries { after, entries } => self.on_entries(from, after, &entries, host),
        }
    }

    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host) {
        self.peers.remove(&peer);
        self.relay.take_if(|relay| *relay == peer);
        self.status().send(peer, host);
        self.previous.link_reset(peer);
        self.current.link_reset(peer);
        if self.current.leader() == Some(peer) {
            host.interrupt();
        }
    }

    fn reconfigure(&mut self, view: &View, _: &mut dyn Host) {
        self.view = view.clone();
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        let has_ticked = self.tick(host);
        self.propose_read(host);
        self.propose_stop(host);
        if let Some(next) = self.current.scan() {
            self.advance(self.current.mandate.clone(), next);
        }
        self.apply_decided(host);
        if has_ticked {
            self.chase(host);
        }
        self.secure();
        self.note_reign(host);
        self.announce(has_ticked && self.ticks.is_multiple_of(STATUS_TICKS), host);
        self.previous.flush(host);
        self.current.flush(host);
        self.ticked + self.setup.timeout / TICKS_PER_TIMEOUT
    }

    fn outlook(&self) -> Outlook {
        let leader = self.current.leader();
        let mut outlook =
            Outlook::new(if leader == Some(self.setup.me) { "leader" } else { "follower" });
        outlook.writes = leader;
        outlook.reads = if self.current.has_vote() { leader } else { self.relay };
        outlook.settled = self.settled;
        outlook.held_bytes = self.previous.bytes() + self.current.bytes();
        outlook.is_active = self.current.has_vote() && self.reached >= self.current.mandate.start;
        outlook
    }

    fn stalled(&mut self, _: &mut dyn Host) {
        self.current.stalled();
    }
}

impl fmt::Debug for Reconfigurable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Reconfigurable").field("current", &self.current.mandate))
            .finish_non_exhaustive()
    }
}
