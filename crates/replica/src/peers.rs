//! The links to other replicas, and what each last said of itself.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_journal::Mark;
use recipe_session::control::Report;
use recipe_shield::{LinkId, Links};
use recipe_trust::Holder;
use recipe_wire::{Incarnation, encode};
use serde::{Deserialize, Serialize};

use crate::Counters;

/// The first byte of a message between replicas.
pub mod channel {
    pub const NOTICE: u8 = 0;
    pub const COUNCIL: u8 = 1;
    pub const DATA: u8 = 3;
    /// Added to a group's channel, for the messages that copy its state.
    pub const TRANSFER: u8 = 1;
}

/// What replicas tell each other outside any protocol.
#[derive(Serialize, Deserialize)]
pub enum Notice {
    /// With the sender's clock, to be echoed.
    Pulse(Pulse, Duration),
    Echo(Duration),
    /// The receiver is no longer in the roster.
    Retired,
    /// How far the sender's disk has come.
    Kept(Mark),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Pulse {
    pub role: String,
    pub is_whole: bool,
    pub is_active: bool,
    /// The newest epoch at which both of its protocols have settled.
    pub settled: u64,
    pub report: Report,
}

pub struct Peer {
    pub link: LinkId,
    pub holder: Holder,
    pub pulse: Option<Pulse>,
    pub round_trip: Option<Duration>,
}

pub type Peers = BTreeMap<Incarnation, Peer>;

/// What the parts of a replica share during one turn.
pub struct Surroundings<'a> {
    pub now: Duration,
    pub links: &'a mut Links,
    pub peers: &'a Peers,
    pub counters: &'a mut Counters,
}

impl Surroundings<'_> {
    pub fn send(&mut self, to: Incarnation, channel: u8, write: impl FnOnce(&mut Vec<u8>)) {
        if let Some(peer) = self.peers.get(&to) {
            self.links.send(peer.link, |out| {
                out.push(channel);
                write(out);
            });
            // The roster holds the authority's keys.
            if channel < channel::DATA {
                self.links.conceal(peer.link);
            }
        }
    }

    pub fn is_congested(&self, to: Incarnation) -> bool {
        self.peers.get(&to).is_some_and(|peer| self.links.is_congested(peer.link))
    }
}

impl Notice {
    pub fn send(&self, link: LinkId, links: &mut Links) {
        links.send_bytes(link, &[&[channel::NOTICE], &encode(self)[..]].concat());
    }
}
