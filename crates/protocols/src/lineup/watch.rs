//! A failure detector that may be wrong. It serves progress alone.
//!
//! A peer is heard while it echoes this replica's recent beats, which shows that messages pass
//! both ways and in time. A link that keeps failing must last longer each time to be trusted.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_wire::Incarnation;
use serde::{Deserialize, Serialize};

use super::{Message, send};
use crate::{Host, Position, View};

const BEATS_PER_TIMEOUT: u32 = 4;
const STRIKES_MAX: u32 = 4;
/// After how many timeouts without a failure a link's record is clean again.
const PARDON_TIMEOUTS: u32 = 60;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Fitness {
    /// It has no whole state.
    Unfit,
    /// It is leaving or behind, and is chosen only to make up a majority.
    Reluctant,
    Fit,
}

/// What the arbiter needs to know of a replica.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Condition {
    pub fitness: Fitness,
    pub stuck_in: Option<u64>,
    /// Each peer that it hears, and whether it trusts the link.
    pub hears: Vec<(Incarnation, bool)>,
}

#[derive(Hash, Serialize, Deserialize)]
pub struct Beat {
    condition: Condition,
    applied: Position,
    sent: Duration,
    /// When the receiver sent the last beat that arrived, by its own clock.
    echo: Option<Duration>,
}

#[derive(Default, Hash)]
struct Peer {
    beat: Option<Beat>,
    heard_since: Option<Duration>,
    is_trusted: bool,
    strikes: u32,
    /// Whether it needs a beat before the next is due.
    is_owed: bool,
}

impl Peer {
    fn lose(&mut self) -> bool {
        let was_heard = self.heard_since.take().is_some();
        self.strikes = STRIKES_MAX.min(self.strikes + u32::from(was_heard));
        was_heard
    }
}

#[derive(Hash)]
pub struct Watch {
    timeout: Duration,
    peers: BTreeMap<Incarnation, Peer>,
    told: Option<(Condition, Duration)>,
    /// The last turn, and the end of the last long gap between turns, for which nobody is blamed.
    awake: (Duration, Duration),
}

impl Watch {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, peers: BTreeMap::new(), told: None, awake: Default::default() }
    }

    pub fn follow(&mut self, view: &View, me: Incarnation) {
        let members = || view.members().filter(move |&member| member != me);
        self.peers.retain(|peer, _| members().any(|member| member == *peer));
        for member in members() {
            self.peers.entry(member).or_insert(Peer { is_owed: true, ..Peer::default() });
        }
    }

    pub fn link_reset(&mut self, peer: Incarnation) {
        if let Some(peer) = self.peers.get_mut(&peer) {
            peer.lose();
            (peer.beat, peer.is_owed) = (None, true);
        }
    }

    pub fn receive(&mut self, from: Incarnation, beat: Beat) {
        if let Some(peer) = self.peers.get_mut(&from) {
            peer.is_owed |= peer.beat.is_none();
            peer.beat = Some(beat);
        }
    }

    /// Returns the peers that have just gone silent.
    pub fn update(&mut self, now: Duration) -> Vec<Incarnation> {
        let (last_turn, since) = self.awake;
        self.awake = (now, if now > last_turn + self.timeout / 2 { now } else { since });
        let patience = self.timeout + 2 * self.timeout / BEATS_PER_TIMEOUT;
        let mut lost = Vec::new();
        for (&id, peer) in &mut self.peers {
            let echo = peer.beat.as_ref().and_then(|beat| beat.echo);
            if echo.is_some_and(|echo| now < echo + patience) {
                let heard_for = now.saturating_sub(*peer.heard_since.get_or_insert(now));
                peer.is_trusted = heard_for >= self.timeout * ((1 << peer.strikes) - 1);
                if heard_for >= PARDON_TIMEOUTS * self.timeout {
                    peer.strikes = 0;
                }
            } else if now >= self.awake.1 + self.timeout && peer.lose() {
                lost.push(id);
            }
        }
        lost
    }

    fn heard(&self) -> impl Iterator<Item = (Incarnation, &Peer, &Beat)> + Clone {
        let heard = self.peers.iter().filter(|(_, peer)| peer.heard_since.is_some());
        heard.filter_map(|(&id, peer)| Some((id, peer, peer.beat.as_ref()?)))
    }

    pub fn condition(&self, fitness: Fitness, stuck_in: Option<u64>) -> Condition {
        Condition {
            fitness,
            stuck_in,
            hears: self.heard().map(|(id, peer, _)| (id, peer.is_trusted)).collect(),
        }
    }

    pub fn conditions(&self) -> impl Iterator<Item = (Incarnation, &Condition)> {
        self.heard().map(|(id, _, beat)| (id, &beat.condition))
    }

    /// The furthest state that a peer is known to have.
    pub fn furthest(&self) -> Position {
        self.heard().map(|(_, _, beat)| beat.applied).max().unwrap_or_default()
    }

    /// Sends the beats that are due, all of them if `condition` is news. Returns when more are.
    pub fn beat(
        &mut self,
        condition: Condition,
        applied: Position,
        host: &mut dyn Host,
    ) -> Duration {
        let (now, interval) = (host.now(), self.timeout / BEATS_PER_TIMEOUT);
        let last = self
            .told
            .as_ref()
            .filter(|(told, at)| *told == condition && now.abs_diff(*at) < interval);
        let last = last.map(|&(_, at)| at);
        for (&id, peer) in &mut self.peers {
            if std::mem::take(&mut peer.is_owed) || last.is_none() {
                let echo = peer.beat.as_ref().map(|beat| beat.sent);
                send(
                    host,
                    id,
                    &Message::Beat(Beat { condition: condition.clone(), applied, sent: now, echo }),
                );
            }
        }
        self.told = Some((condition, last.unwrap_or(now)));
        last.unwrap_or(now) + interval
    }
}
