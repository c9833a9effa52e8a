//! Keeps one link to every other replica in the roster.

use std::time::Duration;

use recipe_shield::{LinkId, Links};
use recipe_trust::Holder;
use recipe_wire::{Incarnation, Malformed, Verified, decode};

use super::{Contact, Replica, around};
use crate::NodeState;
use crate::peers::{Notice, Peer, channel};

/// After how many timeouts a silent link, or an unanswered dial, is given up.
const SILENCE_TIMEOUTS: u32 = 4;
const REDIAL_MIN: Duration = Duration::from_millis(10);

/// The attempts to reach one seat.
pub struct Dialling {
    link: Option<LinkId>,
    since: Duration,
    wait: Duration,
}

impl Replica {
    /// The later incarnation dials at once. The earlier waits a while, so that the two seldom
    /// cross, but then dials too: that is how it learns that it was replaced.
    pub(super) fn dial_peers(&mut self, now: Duration, links: &mut Links) -> Duration {
        let missing = || {
            (self.council.state().members()).filter(|(member, seat)| {
                seat.name != self.me.seat && !self.peers.contains_key(member)
            })
        };
        self.dialling.retain(|name, dialling| {
            let is_open = dialling
                .link
                .and_then(|link| self.contacts.get(&link))
                .is_some_and(|contact| !matches!(contact, Contact::Peer(_)));
            dialling.link = dialling.link.filter(|_| is_open);
            is_open || missing().any(|(_, seat)| seat.name == *name)
        });
        for dialling in self.dialling.values() {
            if let Some(link) = dialling
                .link
                .filter(|_| now.abs_diff(dialling.since) >= SILENCE_TIMEOUTS * self.timeout)
            {
                links.close(link);
            }
        }
        let mut next = Duration::MAX;
        for (member, seat) in missing() {
            let wait = if member < self.me.incarnation { Duration::ZERO } else { self.timeout };
            let dialling = self.dialling.entry(seat.name.clone()).or_insert(Dialling {
                link: None,
                since: now,
                wait,
            });
            if dialling.link.is_some() {
                continue;
            }
            if now.abs_diff(dialling.since) < dialling.wait {
                next = next.min(dialling.since + dialling.wait);
                continue;
            }
            let link = links.dial(now, seat.address.as_str());
            self.contacts.insert(link, Contact::Dialled(seat.name.clone(), None));
            let wait = (dialling.wait * 3 / 2).clamp(REDIAL_MIN, wait.max(self.timeout / 2));
            *dialling = Dialling { link: Some(link), since: now, wait };
        }
        next
    }

    pub(super) fn add_peer(
        &mut self,
        now: Duration,
        link: LinkId,
        holder: Holder,
        links: &mut Links,
    ) {
        let incarnation = holder.incarnation;
        if let Some(old) = self.peers.get(&incarnation).map(|peer| peer.link) {
            links.close(old);
            self.forget(now, old, links);
        }
        self.contacts.insert(link, Contact::Peer(incarnation));
        self.peers.insert(incarnation, Peer { link, holder, pulse: None, round_trip: None });
        Notice::Pulse(self.own_pulse(), now).send(link, links);
        self.tell_kept(link, links);
        self.link_reset(now, incarnation, links);
    }

    /// Tells every peer how this replica is, and drops the links of those that have gone silent.
    pub(super) fn pulse(&mut self, now: Duration, links: &mut Links) {
        let pulse = Notice::Pulse(self.own_pulse(), now);
        for peer in self.peers.values() {
            match links.heard(peer.link) {
                Some(heard) if now.abs_diff(heard) < SILENCE_TIMEOUTS * self.timeout => {
                    pulse.send(peer.link, links)
                }
                _ => links.close(peer.link),
            }
        }
    }

    pub(super) fn on_peer_message(
        &mut self,
        now: Duration,
        from: Incarnation,
        message: Verified<'_>,
        links: &mut Links,
    ) -> Result<(), Malformed> {
        match message.untag()? {
            (channel::NOTICE, notice) => {
                let peer = self.peers.get_mut(&from).expect("a peer's link is in the table");
                match decode(&notice)? {
                    Notice::Pulse(pulse, sent) => {
                        peer.pulse = Some(pulse);
                        Notice::Echo(sent).send(peer.link, links);
                    }
                    Notice::Echo(sent) => peer.round_trip = Some(now.saturating_sub(sent)),
                    Notice::Kept(mark) => self.keeping.hear(from, mark),
                    Notice::Retired => self.membership.state = NodeState::Retired,
                }
                Ok(())
            }
            (channel, message) if channel < channel::DATA => {
                self.council.receive(from, channel, message, around!(self, now, links))?;
                self.follow_roster(now, links);
                Ok(())
            }
            (channel, message) => {
                self.data.receive(from, channel, message, around!(self, now, links))
            }
        }
    }

    /// The peer, if it was heard within the timeout.
    pub(super) fn in_touch(
        &self,
        now: Duration,
        member: Incarnation,
        links: &Links,
    ) -> Option<&Peer> {
        let is_recent = |heard: Duration| now.abs_diff(heard) < self.timeout;
        self.peers.get(&member).filter(|peer| links.heard(peer.link).is_some_and(is_recent))
    }
}
