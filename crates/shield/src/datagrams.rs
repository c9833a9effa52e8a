//! Links over datagrams, which may be lost, repeated, reordered or forged. There is no I/O here.
//!
//! A transport passes the [`Order`](crate::Order)s of a party's [`Links`] and what arrives to one
//! [`Datagrams`], and sends the [`Batch`] that it fills. The party cannot tell it from a stream.

mod batch;
mod channel;
mod congestion;
mod connection;
mod cookies;
mod layout;
mod round_trip;
mod sealing;
#[cfg(test)]
mod tests;
pub mod window;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

pub use batch::{Batch, Train};
use connection::{Connection, LINGER};
use cookies::{Cookies, Visitor};
use layout::{Bare, Cookie, Datagram, Route};

use crate::handshake::check_preamble;
use crate::{Entropy, Forged, LinkId, Links, WIRE_VERSION};

/// Begins an address whose party is reached by datagrams.
pub const UDP_SCHEME: &str = "udp://";

/// From what every path carries to the most that UDP does.
const DATAGRAM_BYTES: RangeInclusive<usize> = 1200..=65_507;
/// From a stranger's credit to the most that a link is given, or uses.
const CREDIT_BYTES: RangeInclusive<usize> = 32 << 10..=1 << 20;
/// Closed links that still resend. Their memory is no longer counted with the party's.
const LINGERING_MAX: usize = 64;
/// Bounds the key agreements that strangers can make one turn wait for.
const HANDSHAKES_PER_TURN: usize = 32;
/// With more connections than this, one that falls idle gives back its buffer.
const CROWD: usize = 32;

/// One party's links over one datagram socket or device.
pub struct Datagrams {
    entropy: Entropy,
    /// Present if others may dial.
    cookies: Option<Cookies>,
    credit_bytes: usize,
    connections: BTreeMap<Route, Connection>,
    routes: BTreeMap<LinkId, Route>,
    ready: VecDeque<Route>,
    /// No later than each connection's deadline, which moves too often to be followed.
    timers: BTreeSet<(Duration, Route)>,
    unmeasured: Vec<Route>,
    /// How many were answered since the last [`Datagrams::transmit`].
    handshakes: usize,
}

impl Datagrams {
    /// For a device in which `capacity_bytes` can wait to be received. Only dials, at first.
    pub fn new(entropy: Entropy, capacity_bytes: usize) -> Self {
        Self {
            entropy,
            cookies: None,
            credit_bytes: clamp(capacity_bytes / 2, CREDIT_BYTES),
            connections: BTreeMap::new(),
            routes: BTreeMap::new(),
            ready: VecDeque::new(),
            timers: BTreeSet::new(),
            unmeasured: Vec::new(),
            handshakes: 0,
        }
    }

    /// Takes incoming links too.
    pub fn listen(&mut self) {
        self.cookies = Some(Cookies::new(&self.entropy.secret()));
    }

    /// Carries out a dial order, with the addresses that its name has.
    pub fn dial(&mut self, links: &mut Links, id: LinkId, addresses: Vec<SocketAddr>) {
        let (route, mut first) = (Route::dialler(self.entropy.number()), Vec::new());
        links.transmit(id, &mut first);
        let dialling = |first| Connection::dialling(id, route, first, addresses.into());
        match first.try_into().ok().and_then(dialling) {
            Some(connection) => self.insert(id, route, connection),
            None => links.hang_up(id),
        }
    }

    /// Carries out a send order. What `batch` does not take waits for [`Datagrams::transmit`].
    pub fn send(&mut self, now: Duration, links: &mut Links, id: LinkId, batch: &mut Batch) {
        if let Some(&route) = self.routes.get(&id) {
            self.serve(now, links, route, batch);
        }
    }

    /// Carries out a close order. What was sent before is still resent for a short while.
    pub fn close(&mut self, now: Duration, id: LinkId) {
        let Some(route) = self.routes.remove(&id) else { return };
        let has_room = self.connections.len() - self.routes.len() <= LINGERING_MAX;
        if let Some(connection) = self.connections.get_mut(&route) {
            connection.close(now, if has_room { LINGER } else { Duration::ZERO });
        }
        self.wake(route);
    }

    /// Closes every link, so that its number may be used again.
    pub fn close_all(&mut self, now: Duration) {
        while let Some((&id, _)) = self.routes.first_key_value() {
            self.close(now, id);
        }
    }

    /// Takes a datagram, which must lie in trusted memory. One that is not what it claims to be
    /// is only counted, in [`Links::refused_datagrams`].
    ///
    /// An address that has not shown a cookie gets at most one reply, which is no longer.
    pub fn receive(
        &mut self,
        now: Duration,
        links: &mut Links,
        from: SocketAddr,
        bytes: &mut [u8],
        batch: &mut Batch,
    ) {
        if self.dispatch(now, links, from, bytes, batch).is_err() {
            links.count_refused_datagram();
        }
    }

    /// Takes the network's word that nobody listens at `address`. A dial there fails. A link that
    /// is up asks its other end, and ends only if that stays silent. One whose greeting is under way
    /// takes no notice, since the other end may be waiting for its evidence.
    pub fn refused(&mut self, now: Duration, address: SocketAddr) {
        for (&route, connection) in &mut self.connections {
            if connection.peer == address && !connection.is_greeting {
                connection.refused(now);
                enqueue(&mut self.ready, route, connection);
            }
        }
    }

    /// Asks, for each link that has come up, how long a datagram to its other end may be.
    pub fn measure(&mut self, mut payload_bytes: impl FnMut(SocketAddr) -> usize) {
        for route in self.unmeasured.drain(..) {
            let Some(connection) = self.connections.get_mut(&route) else { continue };
            let limit_bytes = clamp(payload_bytes(connection.peer), DATAGRAM_BYTES);
            connection.channel().into_iter().for_each(|it| it.limit_bytes = limit_bytes);
        }
    }

    /// Adds to `batch` all that is due, or stops once it is full.
    pub fn transmit(&mut self, now: Duration, links: &mut Links, batch: &mut Batch) {
        self.handshakes = 0;
        while let Some(&(at, route)) = self.timers.first().filter(|(at, _)| *at <= now) {
            self.timers.remove(&(at, route));
            self.connections.entry(route).and_modify(|it| it.timer = Duration::MAX);
            self.wake(route);
        }
        while let Some(route) = self.ready.pop_front_if(|_| !batch.is_full()) {
            self.connections.entry(route).and_modify(|it| it.is_ready = false);
            self.serve(now, links, route, batch);
        }
    }

    /// When [`Datagrams::transmit`] should next be called, if nothing arrives.
    pub fn deadline(&self) -> Duration {
        match self.ready.is_empty() {
            true => self.timers.first().map_or(Duration::MAX, |&(at, _)| at),
            false => Duration::ZERO,
        }
    }

    /// Whether there is no link, and no closed one that still resends.
    pub fn is_empty(&self) -> bool {
        self.connections.is_empty()
    }

    fn dispatch(
        &mut self,
        now: Duration,
        links: &mut Links,
        from: SocketAddr,
        bytes: &mut [u8],
        batch: &mut Batch,
    ) -> Result<(), Forged> {
        let (route, datagram) = Datagram::parse(bytes).map_err(|_| Forged)?;
        let Some(connection) = self.connections.get_mut(&route) else {
            let (reply, outcome) = match datagram {
                // The dialler knocks again.
                Datagram::Bare(Bare::Knock(..)) if self.handshakes == HANDSHAKES_PER_TURN => {
                    return Ok(());
                }
                Datagram::Bare(Bare::Knock(first, cookie)) if route.is_listener() => {
                    let visitor = Visitor { address: from, route, first: &first };
                    (self.admit(now, links, visitor, &cookie), Ok(()))
                }
                Datagram::Bare(_) => return Err(Forged),
                Datagram::Sealed(_) => (Bare::Refusal(WIRE_VERSION), Err(Forged)),
            };
            batch.push(from, |out| reply.put(route.opposite(), out));
            return outcome;
        };
        match datagram {
            Datagram::Sealed(header) => connection.receive_sealed(now, links, &header, bytes)?,
            Datagram::Bare(bare) => {
                if connection.receive_bare(now, links, from, bare, batch)? {
                    self.unmeasured.push(route);
                }
            }
        }
        enqueue(&mut self.ready, route, connection);
        Ok(())
    }

    /// Replies to a knock, and makes a link only if it shows a good cookie.
    fn admit(
        &mut self,
        now: Duration,
        links: &mut Links,
        visitor: Visitor<'_>,
        cookie: &Cookie,
    ) -> Bare {
        let is_welcome = links.is_listening() && check_preamble(visitor.first).is_ok();
        let Some(cookies) = self.cookies.as_ref().filter(|_| is_welcome) else {
            return Bare::Refusal(WIRE_VERSION);
        };
        if !cookies.is_good(now, visitor, cookie) {
            return Bare::Cookie(cookies.make(now, visitor));
        }
        self.handshakes += 1;
        let (id, mut second) = (links.accept(now), Vec::new());
        links.transmit(id, &mut second);
        if let Err(error) = links.shake(id, visitor.first, &mut second) {
            links.fail(id, error);
        }
        let Ok(second) = second.try_into() else { return Bare::Refusal(WIRE_VERSION) };
        let Visitor { address, route, .. } = visitor;
        self.insert(id, route, Connection::answering(id, address, route, second));
        Bare::Answer(second)
    }

    fn insert(&mut self, id: LinkId, route: Route, connection: Connection) {
        self.connections.insert(route, connection);
        self.routes.insert(id, route);
        self.wake(route);
    }

    fn wake(&mut self, route: Route) {
        if let Some(connection) = self.connections.get_mut(&route) {
            enqueue(&mut self.ready, route, connection);
        }
    }

    fn serve(&mut self, now: Duration, links: &mut Links, route: Route, batch: &mut Batch) {
        let is_crowded = self.connections.len() > CROWD;
        let Some(connection) = self.connections.get_mut(&route) else { return };
        if !batch.is_full() {
            connection.transmit(now, links, self.credit_bytes, batch);
        }
        if connection.is_over() {
            self.timers.remove(&(connection.timer, route));
            if let Some(id) = connection.link() {
                self.routes.remove(&id);
                links.hang_up(id);
            }
            return drop(self.connections.remove(&route));
        }
        if batch.is_full() {
            enqueue(&mut self.ready, route, connection);
        }
        if let Some(channel) = connection.channel().filter(|it| is_crowded && it.is_settled()) {
            channel.trim();
        }
        let deadline = connection.deadline();
        if deadline < connection.timer {
            self.timers.remove(&(std::mem::replace(&mut connection.timer, deadline), route));
            self.timers.insert((deadline, route));
        }
    }
}

/// For the model checker. Secrets are left out, here and in every part.
impl Hash for Datagrams {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let Self { connections, routes, ready, timers, unmeasured, .. } = self;
        (connections, routes, ready, timers, unmeasured).hash(hasher);
    }
}

fn enqueue(ready: &mut VecDeque<Route>, route: Route, connection: &mut Connection) {
    if !std::mem::replace(&mut connection.is_ready, true) {
        ready.push_back(route);
    }
}

fn clamp(value: usize, range: RangeInclusive<usize>) -> usize {
    value.clamp(*range.start(), *range.end())
}
