//! All of one party's links: the boundary between trusted logic and a transport.
//!
//! The transport moves opaque bytes and obeys [`Order`]s. The party sees [`Event`]s and verified
//! messages. Neither does any I/O through this type, so the simulator can be the transport.

mod bounds;
mod carried;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use recipe_wire::frame::{Messages, put_message};

use crate::handshake::{Handshake, Origin};
use crate::link::Link;
use crate::{Binding, Entropy, Keys, LinkError, Protection, Standing};

/// Trusted logic that a transport can drive.
///
/// A transport feeds [`Party::links`] what arrived, calls [`Party::turn`], carries out the orders,
/// and sleeps until the deadline or more input, unless [`Links::has_events`].
pub trait Party {
    /// The party's links.
    fn links(&mut self) -> &mut Links;

    /// Handles everything that arrived, and returns when it next needs a turn.
    ///
    /// `now` is the time since any fixed moment. It is the host's word, good for progress only.
    fn turn(&mut self, now: Duration) -> Duration;
}

/// Names a link. One [`Links`] never uses a number twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

/// What the transport must do. It ignores an order about a link that it has hung up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    /// Connect to `host:port`, or call [`Links::hang_up`].
    Dial(LinkId, String),
    /// Call [`Links::transmit`] each time the connection can take more, until it gives nothing.
    Send(LinkId),
    /// Drop the connection at once.
    Close(LinkId),
}

/// What happened to a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The handshake is done. The other end is a [`Standing::Stranger`] until it is admitted.
    Up(LinkId, Binding),
    /// [`Links::read`] has messages.
    Readable(LinkId),
    /// The link is no longer [`Links::is_congested`].
    Drained(LinkId),
    /// The link is gone. Every link ends with exactly one of these.
    Down(LinkId, LinkError),
}

impl Event {
    /// The link that it happened to.
    pub fn link(self) -> LinkId {
        let (Self::Up(link, _) | Self::Readable(link) | Self::Drained(link) | Self::Down(link, _)) =
            self;
        link
    }
}

/// The backlog at which a sender should hold back.
const CONGESTED_BYTES: usize = 2 << 20;

/// One party's links.
pub struct Links {
    origin: Origin,
    links: BTreeMap<LinkId, Link>,
    /// Disconnected links, kept until their last messages are read.
    ended: BTreeSet<LinkId>,
    is_listening: bool,
    last_id: u64,
    events: VecDeque<Event>,
    orders: VecDeque<Order>,
    /// Bytes buffered since memory was last counted.
    grown_bytes: usize,
    swept: Duration,
    refused_datagrams: u64,
}

/// The transport's side.
impl Links {
    /// Takes an incoming connection.
    pub fn accept(&mut self, now: Duration) -> LinkId {
        if !self.is_listening {
            self.last_id += 1;
            self.orders.push_back(Order::Close(LinkId(self.last_id)));
            return LinkId(self.last_id);
        }
        self.make_room();
        let link = Link::new(now, |out| Handshake::respond(&mut self.origin, out));
        let id = self.insert(link);
        self.orders.push_back(Order::Send(id));
        id
    }

    /// Copies in bytes that arrived, and verifies every frame that they complete.
    pub fn receive(&mut self, now: Duration, id: LinkId, bytes: &[u8]) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let (was_up, was_readable) = (link.binding().is_some(), link.inbox.has_messages());
        let was_idle = link.backlog_bytes() == 0;
        if let Err(error) = link.receive(now, bytes) {
            return self.fail(id, error);
        }
        if was_idle && link.backlog_bytes() > 0 {
            self.orders.push_back(Order::Send(id));
        }
        if let Some(binding) = link.binding().filter(|_| !was_up) {
            self.events.push_back(Event::Up(id, binding));
        }
        if !was_readable && link.inbox.has_messages() {
            self.events.push_back(Event::Readable(id));
        }
        self.grew(bytes.len());
    }

    /// Notes that the connection failed or was closed. Messages already verified are still read.
    pub fn hang_up(&mut self, id: LinkId) {
        if self.links.contains_key(&id) && self.ended.insert(id) {
            self.events.push_back(Event::Down(id, LinkError::Disconnected));
        }
    }

    /// The next thing for the transport to do.
    pub fn next_order(&mut self) -> Option<Order> {
        self.orders.pop_front()
    }

    /// Appends the link's next bytes, at most about 512 KiB, to `out`, which must be trusted
    /// memory. Returns whether there were any.
    pub fn transmit(&mut self, id: LinkId, out: &mut Vec<u8>) -> bool {
        let Some(link) = self.links.get_mut(&id) else { return false };
        let (start, was_congested) = (out.len(), link.backlog_bytes() >= CONGESTED_BYTES);
        link.transmit(out);
        if was_congested && link.backlog_bytes() < CONGESTED_BYTES {
            self.events.push_back(Event::Drained(id));
        }
        out.len() > start
    }

    /// Whether the party needs a turn before the transport sleeps.
    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }
}

/// The party's side.
impl Links {
    /// Links whose handshakes prove `keys`.
    pub fn new(keys: Keys, entropy: Entropy) -> Self {
        Self {
            origin: Origin { keys, entropy, is_shielded: !crate::is_unshielded() },
            links: BTreeMap::new(),
            ended: BTreeSet::new(),
            is_listening: true,
            last_id: 0,
            events: VecDeque::new(),
            orders: VecDeque::new(),
            grown_bytes: 0,
            swept: Duration::ZERO,
            refused_datagrams: 0,
        }
    }

    /// Links that neither encrypt nor authenticate, for measuring what the shield costs. Their
    /// handshake fails with any other kind.
    pub fn unshielded(keys: Keys, entropy: Entropy) -> Self {
        let mut links = Self::new(keys, entropy);
        links.origin.is_shielded = false;
        links
    }

    /// Sets whether incoming connections get a handshake, as at first, or are closed at once.
    pub fn set_listening(&mut self, is_listening: bool) {
        self.is_listening = is_listening;
    }

    /// Starts a link to `address`.
    pub fn dial(&mut self, now: Duration, address: &str) -> LinkId {
        let mut link = Link::new(now, |out| Handshake::initiate(&mut self.origin, out));
        link.is_dialled = true;
        let id = self.insert(link);
        self.orders.extend([Order::Dial(id, address.to_owned()), Order::Send(id)]);
        id
    }

    /// The next thing that happened. Stalled links are found here, so call it about once a second.
    pub fn next_event(&mut self, now: Duration) -> Option<Event> {
        self.sweep(now);
        let event = self.events.pop_front()?;
        if let Event::Down(id, _) = event {
            self.ended.remove(&id);
            self.links.remove(&id);
        }
        Some(event)
    }

    /// Replaces the contents of `messages` with those that wait on the link.
    pub fn read(&mut self, id: LinkId, messages: &mut Messages) {
        match self.links.get_mut(&id) {
            Some(link) => link.inbox.take(messages),
            None => *messages = Messages::default(),
        }
    }

    /// Queues one message, which `write` appends. If the link is gone, `write` is not called.
    pub fn send<T>(&mut self, id: LinkId, write: impl FnOnce(&mut Vec<u8>) -> T) -> Option<T> {
        let link = self.links.get_mut(&id).filter(|link| link.binding().is_some())?;
        let before = link.backlog_bytes();
        if before == 0 {
            self.orders.push_back(Order::Send(id));
        }
        let result = put_message(&mut link.outbox, write);
        let added = link.backlog_bytes() - before;
        self.grew(added);
        Some(result)
    }

    /// Queues one message that is already encoded.
    pub fn send_bytes(&mut self, id: LinkId, message: &[u8]) {
        self.send(id, |out| out.extend_from_slice(message));
    }

    /// Encrypts what is queued on the link, whatever its protection.
    pub fn conceal(&mut self, id: LinkId) {
        if let Some(link) = self.links.get_mut(&id) {
            link.holds_secret = true;
        }
    }

    /// Raises the standing of a link whose other end was authenticated. What is not yet
    /// transmitted leaves with `protection`.
    pub fn admit(&mut self, now: Duration, id: LinkId, standing: Standing, protection: Protection) {
        if let Some(link) = self.links.get_mut(&id) {
            (link.standing, link.protection, link.heard) = (standing, protection, now);
        }
    }

    /// Leaves the other end a stranger's time to read a last message and hang up.
    pub fn dismiss(&mut self, now: Duration, id: LinkId) {
        self.admit(now, id, Standing::Stranger, Protection::Confidential);
    }

    /// Drops the link with whatever it holds.
    pub fn close(&mut self, id: LinkId) {
        self.fail(id, LinkError::Closed);
    }

    /// Whether so much waits to be sent that the party should add only what it must.
    pub fn is_congested(&self, id: LinkId) -> bool {
        self.links.get(&id).is_some_and(|link| link.backlog_bytes() >= CONGESTED_BYTES)
    }

    /// When an admitted link last opened a frame.
    pub fn heard(&self, id: LinkId) -> Option<Duration> {
        self.links.get(&id).map(|link| link.heard)
    }

    fn insert(&mut self, link: Link) -> LinkId {
        self.last_id += 1;
        self.links.insert(LinkId(self.last_id), link);
        LinkId(self.last_id)
    }

    pub(crate) fn fail(&mut self, id: LinkId, error: LinkError) {
        if self.links.remove(&id).is_some() && !self.ended.contains(&id) {
            self.orders.push_back(Order::Close(id));
            self.events.push_back(Event::Down(id, error));
        }
    }
}
