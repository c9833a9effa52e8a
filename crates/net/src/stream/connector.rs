//! Turns a listener and dial orders into connected sockets, around one epoll instance.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Events, Interest, Poll};
use recipe_shield::{LinkId, Links};
use socket2::{SockRef, TcpKeepalive};

use super::dialer::Dialer;
use super::listener::Listener;
use super::{LISTENER, RESOLVER, token};
use crate::backend::Wake;

const EVENTS_MAX: usize = 1024;
/// Notices within about half a minute that an idle connection's other end has vanished.
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new()
    .with_time(Duration::from_secs(15))
    .with_interval(Duration::from_secs(5))
    .with_retries(3);

pub struct Connector {
    poll: Poll,
    events: Events,
    listener: Option<Listener>,
    dialer: Dialer,
    /// Connections that the transport has yet to take.
    made: Vec<(LinkId, TcpStream)>,
}

impl Connector {
    pub fn new(listener: Option<std::net::TcpListener>) -> io::Result<Self> {
        let poll = Poll::new()?;
        Ok(Self {
            events: Events::with_capacity(EVENTS_MAX),
            listener: listener.map(|socket| Listener::new(socket, poll.registry())).transpose()?,
            dialer: Dialer::new(poll.registry())?,
            made: Vec::new(),
            poll,
        })
    }

    pub fn dial(&mut self, links: &mut Links, id: LinkId, address: &str) {
        self.dialer.dial(links, id, address);
    }

    pub fn cancel(&mut self, id: LinkId) {
        self.dialer.cancel(id);
    }

    pub fn cancel_all(&mut self) {
        self.dialer.cancel_all();
    }

    pub fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.dialer.waker()
    }

    /// Has `poll` report, edge-triggered, on a connection.
    pub fn watch(&self, id: LinkId, socket: &mut TcpStream) -> io::Result<()> {
        self.poll.registry().register(socket, token(id), Interest::READABLE | Interest::WRITABLE)
    }

    /// How soon `advance` has work even if `poll` finds nothing.
    pub fn patience(&self) -> Duration {
        self.listener.as_ref().map_or(Duration::MAX, Listener::patience).min(self.dialer.patience())
    }

    /// Sleeps until a socket is ready, and passes on the events of watched connections.
    pub fn poll(
        &mut self,
        links: &mut Links,
        timeout: Duration,
        mut watched: impl FnMut(&mut Links, LinkId, &Event),
    ) -> io::Result<Wake> {
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(Wake::Party),
            result => result?,
        }
        for event in &self.events {
            let id = LinkId(event.token().0 as u64);
            match event.token() {
                LISTENER => self.listener.iter_mut().for_each(Listener::wake),
                RESOLVER => self.dialer.take_answers(links),
                _ if self.dialer.is_dialing(id) => self.made.extend(self.dialer.finish(links, id)),
                _ => watched(links, id, event),
            }
        }
        Ok(Wake::Transport)
    }

    /// Accepts a bounded number of connections, and moves slow dials on to their next address.
    pub fn advance(&mut self, links: &mut Links, now: Duration) {
        self.dialer.expire(links);
        if let Some(listener) = &mut self.listener {
            listener.accept(|socket| self.made.push((links.accept(now), socket)));
        }
    }

    /// A new connection, which does not block and is not yet watched.
    pub fn next_connection(&mut self) -> Option<(LinkId, TcpStream)> {
        let (id, socket) = self.made.pop()?;
        let nodelay = socket.set_nodelay(true);
        if let Err(cause) = nodelay.and(SockRef::from(&socket).set_tcp_keepalive(&KEEPALIVE)) {
            tracing::debug!(%cause, "cannot set a connection's options");
        }
        Some((id, socket))
    }
}

/// The descriptor is readable when `poll` has something to report.
impl AsRawFd for Connector {
    fn as_raw_fd(&self) -> RawFd {
        self.poll.as_raw_fd()
    }
}
