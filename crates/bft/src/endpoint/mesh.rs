//! Keeps one certified link to every other founder.
//!
//! The later seat dials. The listener shows its passport, the dialler its own, and the listener
//! accepts with a pulse. So neither sends a long message while the other takes it for a stranger.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use recipe_replica::Founding;
use recipe_shield::{Event as LinkEvent, LinkId, LinkKey, Links, Party, Standing};
use recipe_trust::Subject;
use recipe_wire::frame::Messages;
use recipe_wire::{decode, encode, encode_into};

use super::message::{Call, Event, Message, Request};
use crate::Incarnation;

const REDIAL: Duration = Duration::from_millis(50);
const SILENCE_TIMEOUTS: u32 = 10;

pub enum Arrival {
    Up(Incarnation, LinkId),
    Down(Incarnation),
    Request(Request),
    Response(Event),
}

#[derive(Clone, Copy)]
enum Contact {
    Dialled(Incarnation, Option<LinkKey>),
    Visitor(LinkKey),
    /// Has shown its passport, and owes its acceptance of ours.
    Greeted(Incarnation),
    Peer(Incarnation),
}

pub struct Mesh {
    pub founding: Founding,
    /// Filled only when empty, so it holds no more than the links did.
    pub arrivals: VecDeque<Arrival>,
    /// Until when the caller waits. A turn clears it when the wait is over.
    pub wake_by: Option<Duration>,
    links: Links,
    contacts: BTreeMap<LinkId, Contact>,
    messages: Messages,
    dial_at: Duration,
    pulse_at: Duration,
}

impl Mesh {
    pub fn new(founding: Founding, links: Links) -> Self {
        Self {
            founding,
            arrivals: VecDeque::new(),
            wake_by: None,
            links,
            contacts: BTreeMap::new(),
            messages: Messages::default(),
            dial_at: Duration::ZERO,
            pulse_at: Duration::ZERO,
        }
    }

    pub fn peers(&self) -> impl Iterator<Item = Incarnation> + use<> {
        let (me, seats) = (self.founding.me, self.founding.grant.charter.seats.len() as u64);
        (1..=seats).map(Incarnation).filter(move |&peer| peer != me)
    }

    pub(super) fn send(&mut self, link: LinkId, message: &Message<'_>) {
        self.links.send(link, |out| encode_into(message, out));
    }

    fn link_to(&self, wanted: Incarnation) -> Option<LinkId> {
        self.contacts.iter().find_map(|(&link, contact)| match *contact {
            Contact::Dialled(peer, _) | Contact::Greeted(peer) | Contact::Peer(peer) => {
                (peer == wanted).then_some(link)
            }
            Contact::Visitor(_) => None,
        })
    }

    fn show_passport(&mut self, link: LinkId) {
        self.links.send_bytes(link, &encode(&self.founding.passport));
    }

    /// The founder whose passport for `key` is `message`.
    fn identify(&self, message: &[u8], key: LinkKey) -> Option<Incarnation> {
        match self.founding.anchor.verify_passport(&decode(message).ok()?, key).ok()?.1 {
            Subject::Replica(holder) => self.peers().find(|&peer| peer == holder.incarnation),
            Subject::Cas => None,
        }
    }

    fn connect(&mut self, link: LinkId, peer: Incarnation) {
        self.contacts.insert(link, Contact::Peer(peer));
        self.arrivals.push_back(Arrival::Up(peer, link));
    }

    fn close(&mut self, link: LinkId) {
        self.links.close(link);
        if let Some(Contact::Peer(peer)) = self.contacts.remove(&link) {
            self.arrivals.push_back(Arrival::Down(peer));
        }
    }

    /// `None` means that the link must end.
    fn on_message(&mut self, now: Duration, link: LinkId, message: &[u8]) -> Option<()> {
        let protection = self.founding.grant.charter.protection;
        match *self.contacts.get(&link)? {
            Contact::Dialled(peer, key) => {
                self.identify(message, key?).filter(|&found| found == peer)?;
                self.show_passport(link);
                self.links.admit(now, link, Standing::Replica, protection);
                self.contacts.insert(link, Contact::Greeted(peer));
            }
            Contact::Visitor(key) => {
                let peer = self.identify(message, key).filter(|&peer| peer > self.founding.me)?;
                if let Some(old) = self.link_to(peer) {
                    self.close(old);
                }
                self.links.admit(now, link, Standing::Replica, protection);
                self.send(link, &Message::Pulse);
                self.connect(link, peer);
            }
            Contact::Greeted(peer) => self.connect(link, peer),
            Contact::Peer(from) => self.arrivals.extend(arrival(from, link, decode(message).ok()?)),
        }
        Some(())
    }

    fn on_event(&mut self, now: Duration, event: LinkEvent) {
        match event {
            LinkEvent::Up(link, binding) => match self.contacts.get_mut(&link) {
                Some(Contact::Dialled(_, key)) => *key = Some(binding.remote),
                _ => {
                    self.contacts.insert(link, Contact::Visitor(binding.remote));
                    self.show_passport(link);
                }
            },
            LinkEvent::Readable(link) => {
                let mut messages = std::mem::take(&mut self.messages);
                self.links.read(link, &mut messages);
                if messages.iter().any(|message| self.on_message(now, link, &message).is_none()) {
                    self.close(link);
                }
                self.messages = messages;
            }
            LinkEvent::Drained(_) => {}
            LinkEvent::Down(link, _) => self.close(link),
        }
    }

    fn dial(&mut self, now: Duration) {
        for (peer, seat) in (1..self.founding.me.0).zip(&self.founding.grant.charter.seats) {
            if self.link_to(Incarnation(peer)).is_none() {
                let link = self.links.dial(now, seat.address.as_str());
                self.contacts.insert(link, Contact::Dialled(Incarnation(peer), None));
            }
        }
        self.dial_at = now + REDIAL;
    }

    /// A host can drop a connection without a word, which only silence shows.
    fn pulse(&mut self, now: Duration) {
        let timeout = self.founding.grant.charter.election_timeout();
        for (link, contact) in self.contacts.clone() {
            if self.links.heard(link).is_none_or(|heard| now > heard + SILENCE_TIMEOUTS * timeout) {
                self.close(link);
            } else if let Contact::Peer(_) = contact {
                self.send(link, &Message::Pulse);
            }
        }
        self.pulse_at = now + timeout;
    }
}

fn arrival(from: Incarnation, link: LinkId, message: Message<'_>) -> Option<Arrival> {
    match message {
        Message::Pulse => None,
        Message::Request { kind, call, body } => {
            Some(Arrival::Request(Request { from, link, kind, call, body: body.to_vec() }))
        }
        Message::Response { call, body } => {
            Some(Arrival::Response(Event::Response { from, call: Call(call), body: body.to_vec() }))
        }
    }
}

impl Party for Mesh {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    /// A poll's last turn asks for another at once, which is the first of the next poll.
    fn turn(&mut self, now: Duration) -> Duration {
        while let Some(event) = self.links.next_event(now) {
            self.on_event(now, event);
        }
        if now >= self.dial_at {
            self.dial(now);
        }
        if now >= self.pulse_at {
            self.pulse(now);
        }
        self.wake_by.take_if(|&mut wake_by| now >= wake_by || !self.arrivals.is_empty());
        self.wake_by.map_or(now, |wake_by| wake_by.min(self.dial_at).min(self.pulse_at))
    }
}
