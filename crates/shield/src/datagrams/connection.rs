//! One end of a link over datagrams, from its first knock to its last acknowledgement.
//!
//! Only the dialler resends during the handshake: a listener speaks once for each knock.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use super::channel::Channel;
use super::layout::{Bare, Cookie, First, Header, Route, Second, Third};
use super::round_trip::RoundTrip;
use super::{Batch, CREDIT_BYTES};
use crate::{Forged, LinkError, LinkId, Links, Standing, WIRE_VERSION};

/// How long a closed link goes on resending what it had sent.
pub const LINGER: Duration = Duration::from_secs(2);

#[derive(Hash)]
struct Knocking {
    first: First,
    cookie: Option<Cookie>,
    /// The other addresses of the name, which get a knock in turn until one sends a cookie.
    others: VecDeque<SocketAddr>,
    knocks: u32,
    due: Duration,
}

#[derive(Hash)]
enum Stage {
    Knocking(Knocking),
    Answering(Second),
    /// A dialler keeps the handshake's last message until it knows that it arrived.
    Open(Box<Channel>, Option<Third>),
    Over,
}

#[derive(Clone, Copy, Hash)]
enum Owner {
    Link(LinkId),
    /// The party has closed the link, which is given up at this time.
    Nobody(Duration),
}

#[derive(Hash)]
pub struct Connection {
    pub peer: SocketAddr,
    /// The other end's.
    route: Route,
    owner: Owner,
    stage: Stage,
    /// Its places in the queue of those with something to do, and among the timers.
    pub is_ready: bool,
    /// Whether its link is up and not yet admitted.
    pub is_greeting: bool,
    pub timer: Duration,
}

impl Connection {
    pub fn dialling(
        id: LinkId,
        route: Route,
        first: First,
        mut others: VecDeque<SocketAddr>,
    ) -> Option<Self> {
        let peer = others.pop_front()?;
        let knocking = Knocking { first, cookie: None, others, knocks: 0, due: Duration::ZERO };
        Some(Self::new(id, peer, route, Stage::Knocking(knocking)))
    }

    pub fn answering(id: LinkId, peer: SocketAddr, route: Route, second: Second) -> Self {
        Self::new(id, peer, route, Stage::Answering(second))
    }

    fn new(id: LinkId, peer: SocketAddr, own: Route, stage: Stage) -> Self {
        let (route, owner) = (own.opposite(), Owner::Link(id));
        Self {
            peer,
            route,
            owner,
            stage,
            is_ready: false,
            is_greeting: false,
            timer: Duration::MAX,
        }
    }

    pub fn link(&self) -> Option<LinkId> {
        if let Owner::Link(id) = self.owner { Some(id) } else { None }
    }

    pub fn channel(&mut self) -> Option<&mut Channel> {
        if let Stage::Open(channel, _) = &mut self.stage { Some(channel) } else { None }
    }

    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Over)
    }

    /// Takes a datagram of the handshake, or a refusal. Returns whether the link is now up.
    pub fn receive_bare(
        &mut self,
        now: Duration,
        links: &mut Links,
        from: SocketAddr,
        bare: Bare,
        batch: &mut Batch,
    ) -> Result<bool, Forged> {
        match (&mut self.stage, bare) {
            (Stage::Knocking(knocking), Bare::Cookie(cookie))
                if knocking.cookie != Some(cookie) =>
            {
                if let Some(other) = knocking.others.iter_mut().find(|other| **other == from) {
                    std::mem::swap(other, &mut self.peer);
                }
                (knocking.cookie, knocking.knocks, knocking.due) = (Some(cookie), 0, now);
            }
            (Stage::Knocking(_), Bare::Answer(second)) => return self.open(now, links, &second),
            (Stage::Knocking(_), Bare::Refusal(version)) if version != WIRE_VERSION => {
                self.link().inspect(|&id| links.fail(id, LinkError::Version(version)));
                self.stage = Stage::Over;
            }
            (Stage::Answering(second), Bare::Knock(..)) if from == self.peer => {
                batch.push(from, |out| Bare::Answer(*second).put(self.route, out));
            }
            (Stage::Answering(_), Bare::Finish(third)) => return self.open(now, links, &third),
            (_, Bare::Refusal(_)) => self.refused(now),
            _ => return Err(Forged),
        }
        Ok(false)
    }

    fn open(&mut self, now: Duration, links: &mut Links, message: &[u8]) -> Result<bool, Forged> {
        let mut reply = Vec::new();
        let seeds = self.link().and_then(|id| links.shake(id, message, &mut reply).ok()?);
        let channel = Channel::new(now, (self.peer, self.route), seeds.ok_or(Forged)?);
        self.stage = Stage::Open(Box::new(channel), reply.try_into().ok());
        Ok(true)
    }

    pub fn receive_sealed(
        &mut self,
        now: Duration,
        links: &mut Links,
        header: &Header,
        bytes: &mut [u8],
    ) -> Result<(), Forged> {
        let link = self.link();
        let Stage::Open(channel, third) = &mut self.stage else { return Err(Forged) };
        channel.receive(now, header, bytes, |bytes| {
            link.inspect(|&id| links.deliver(now, id, bytes));
        })?;
        *third = None;
        Ok(())
    }

    /// Takes word, which proves nothing, that nobody at the other end knows this link.
    pub fn refused(&mut self, now: Duration) {
        match (&mut self.stage, self.owner) {
            (Stage::Knocking(knocking), _) => match knocking.others.pop_front() {
                Some(next) => {
                    self.peer = next;
                    (knocking.cookie, knocking.knocks, knocking.due) = (None, 0, now);
                }
                None => self.stage = Stage::Over,
            },
            (Stage::Open(channel, _), Owner::Nobody(_)) if !channel.owes_bytes() => {
                self.stage = Stage::Over;
            }
            (Stage::Open(channel, _), _) => channel.doubt(now),
            (Stage::Answering(_) | Stage::Over, _) => {}
        }
    }

    /// Parts the connection from its link. It stays for at most `linger`, to deliver what it sent.
    pub fn close(&mut self, now: Duration, linger: Duration) {
        (self.owner, self.is_greeting) = (Owner::Nobody(now + linger), false);
        match self.channel() {
            Some(channel) => channel.end(),
            None => self.stage = Stage::Over,
        }
    }

    /// Adds to `batch` what is due. An admitted link is given `credit_bytes`.
    pub fn transmit(
        &mut self,
        now: Duration,
        links: &mut Links,
        credit_bytes: usize,
        batch: &mut Batch,
    ) {
        match &mut self.stage {
            Stage::Knocking(knocking) if now >= knocking.due => {
                let knock = knocking.knock(now, &mut self.peer);
                batch.push(self.peer, |out| knock.put(self.route, out));
            }
            Stage::Open(channel, _) if now >= channel.expiry() => self.stage = Stage::Over,
            Stage::Open(channel, third) => {
                if let (true, Some(third)) = (channel.tick(now), third) {
                    batch.push(self.peer, |out| Bare::Finish(*third).put(self.route, out));
                }
                let is_over = match self.owner {
                    Owner::Link(id) => {
                        links.lend(id, |link| {
                            let is_admitted = link.standing > Standing::Stranger;
                            self.is_greeting = !is_admitted;
                            let least = *CREDIT_BYTES.start();
                            channel.credit_bytes = if is_admitted { credit_bytes } else { least };
                            channel.transmit(now, Some(link), batch);
                            link.carried_bytes = channel.held_bytes();
                        });
                        false
                    }
                    Owner::Nobody(until) => {
                        channel.transmit(now, None, batch);
                        channel.is_settled() || now >= until
                    }
                };
                if is_over || channel.has_ended() {
                    self.stage = Stage::Over;
                }
            }
            _ => {}
        }
    }

    /// When there is next something to do without input.
    pub fn deadline(&self) -> Duration {
        match (&self.stage, self.owner) {
            (Stage::Knocking(knocking), _) => knocking.due,
            (Stage::Open(channel, _), Owner::Link(_)) => channel.deadline(),
            (Stage::Open(channel, _), Owner::Nobody(until)) => channel.deadline().min(until),
            (Stage::Answering(_) | Stage::Over, _) => Duration::MAX,
        }
    }
}

impl Knocking {
    fn knock(&mut self, now: Duration, peer: &mut SocketAddr) -> Bare {
        if self.knocks > 0
            && self.cookie.is_none()
            && let Some(next) = self.others.pop_front()
        {
            self.others.push_back(std::mem::replace(peer, next));
        }
        self.due = now + RoundTrip::default().patience(self.knocks);
        self.knocks = self.knocks.saturating_add(1);
        Bare::Knock(self.first, self.cookie.unwrap_or_default())
    }
}
