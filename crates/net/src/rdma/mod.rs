//! The `rdma` transport: a reliable connection for each link.
//!
//! It dials only over RDMA. It also takes TCP connections at its address, since clients and the
//! owner are seldom on the fabric.

mod connection;
mod dialer;
mod parting;

use std::collections::VecDeque;
use std::io;
use std::net::TcpListener;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use connection::Connection;
use dialer::Dialer;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use parting::Parting;
use recipe_nic::rdma::{Inbox, Listener};
use recipe_shield::{LinkId, Links};
use rustc_hash::FxHashMap;

use crate::backend::{Backend, Clock, Wake};
use crate::names::Names;
use crate::stream::{Connector, Spares};
use crate::tcp::Tcp;
use crate::{Error, Transport, sleep};

const EVENTS_MAX: usize = 1024;
/// Each connection costs a handshake and registers memory, and a turn must not wait for many.
const ACCEPTS_PER_TURN: usize = 8;
const INPUT_BYTES_PER_TURN: usize = 4 << 20;

pub struct Rdma {
    tcp: Tcp,
    names: Names,
    /// Watches the descriptors of dials and connections, edge-triggered.
    poll: Poll,
    events: Events,
    listener: Option<Listener>,
    dialer: Dialer,
    connections: FxHashMap<LinkId, Connection>,
    /// Connections that have news, in the order that they get their share.
    ready: VecDeque<LinkId>,
    parting: Parting,
    inbox: Box<Inbox>,
    spares: Spares,
}

/// What a descriptor tells of.
#[derive(Clone, Copy)]
enum News {
    State,
    Completion,
}

fn watch(poll: &Poll, descriptor: RawFd, id: LinkId, news: News) -> io::Result<()> {
    let token = Token((id.0 as usize) << 1 | news as usize);
    poll.registry().register(&mut SourceFd(&descriptor), token, Interest::READABLE)
}

impl Rdma {
    pub fn new(socket: Option<TcpListener>) -> Result<Self, Error> {
        recipe_nic::rdma::probe()?;
        let address = socket.as_ref().map(TcpListener::local_addr).transpose();
        Ok(Self {
            listener: address.map_err(Error::Start)?.map(Listener::bind).transpose()?,
            tcp: Tcp::new(Connector::new(socket).map_err(Error::Start)?),
            names: Names::new().map_err(Error::Start)?,
            poll: Poll::new().map_err(Error::Start)?,
            events: Events::with_capacity(EVENTS_MAX),
            dialer: Dialer::default(),
            connections: FxHashMap::default(),
            ready: VecDeque::new(),
            parting: Parting::default(),
            inbox: vec![0; size_of::<Inbox>()].try_into().expect("the sizes are equal"),
            spares: Spares::default(),
        })
    }

    fn adopt(&mut self, links: &mut Links, id: LinkId, mut connection: Connection) {
        if watch(&self.poll, connection.stream.completion_descriptor(), id, News::Completion)
            .is_err()
        {
            return links.hang_up(id);
        }
        connection.stream.check();
        connection.is_ready = true;
        self.ready.push_back(id);
        self.connections.insert(id, connection);
        self.send(links, id);
    }

    fn accept(&mut self, links: &mut Links, now: Duration) {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.listener.as_mut().and_then(Listener::accept) {
                None => return,
                Some(Err(cause)) => self.dialer.complain(None, &cause),
                Some(Ok(stream)) => {
                    let id = links.accept(now);
                    match watch(&self.poll, stream.event_descriptor(), id, News::State) {
                        Ok(()) => self.adopt(links, id, Connection::accepted(stream)),
                        Err(_) => links.hang_up(id),
                    }
                }
            }
        }
    }

    fn take_news(&mut self, links: &mut Links) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(Duration::ZERO)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        let mut made = Vec::new();
        for Token(token) in self.events.iter().map(mio::event::Event::token) {
            let id = LinkId(token as u64 >> 1);
            let Some(connection) = self.connections.get_mut(&id) else {
                made.extend(self.dialer.advance(&self.poll, links, id).map(|stream| (id, stream)));
                continue;
            };
            if token & 1 == News::State as usize {
                connection.stream.check();
            }
            if !std::mem::replace(&mut connection.is_ready, true) {
                self.ready.push_back(id);
            }
        }
        for (id, stream) in made {
            self.adopt(links, id, Connection::dialled(stream));
        }
        Ok(())
    }

    /// Gives ready connections one share each, and returns how much was read.
    fn serve(&mut self, links: &mut Links, now: Duration) -> usize {
        let mut total = 0;
        while let Some(id) = self.ready.pop_front_if(|_| total < INPUT_BYTES_PER_TURN) {
            let Some(connection) = self.connections.get_mut(&id) else { continue };
            let bytes = connection.read(&mut self.inbox);
            if !bytes.is_empty() {
                total += bytes.len();
                links.receive(now, id, bytes);
            }
            connection.write(links, id, &mut self.spares);
            if connection.stream.has_ended() {
                self.connections.remove(&id);
                links.hang_up(id);
            }
        }
        total
    }
}

impl Backend for Rdma {
    fn transport(&self) -> Transport {
        Transport::Rdma
    }

    fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.names.waker()
    }

    fn dial(&mut self, links: &mut Links, id: LinkId, address: &str) {
        if let Some(addresses) = self.names.ask(id, address) {
            self.dialer.dial(&self.poll, links, id, addresses.into_iter());
        }
    }

    fn send(&mut self, links: &mut Links, id: LinkId) {
        let Some(connection) = self.connections.get_mut(&id) else {
            return self.tcp.send(links, id);
        };
        connection.outgoing.request();
        connection.write(links, id, &mut self.spares);
        if connection.stream.has_ended() && !std::mem::replace(&mut connection.is_ready, true) {
            self.ready.push_back(id);
        }
    }

    fn close(&mut self, id: LinkId) {
        self.tcp.close(id);
        self.names.cancel(id);
        self.dialer.cancel(id);
        if let Some(connection) = self.connections.remove(&id) {
            self.parting.add(connection.stream);
        }
    }

    fn close_all(&mut self) {
        self.tcp.close_all();
        self.names.cancel_all();
        self.dialer.cancel_all();
        self.ready.clear();
        self.connections.drain().for_each(|(_, connection)| self.parting.add(connection.stream));
    }

    fn flush(&mut self, links: &mut Links) -> io::Result<()> {
        self.tcp.flush(links)
    }

    fn wait(&mut self, links: &mut Links, clock: Clock, timeout: Duration) -> io::Result<Wake> {
        self.parting.advance(&mut self.inbox);
        let patience = if self.ready.is_empty() { self.parting.patience() } else { Duration::ZERO };
        let descriptors = [
            Some(self.tcp.as_raw_fd()),
            Some(self.names.doorbell()),
            self.listener.as_ref().map(Listener::as_raw_fd),
            Some(self.poll.as_raw_fd()),
        ];
        let timeout = timeout.min(patience).min(self.tcp.patience());
        let [has_tcp, has_answers, has_requests, has_news] =
            match sleep::until_readable(descriptors, timeout) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(Wake::Party),
                result => result?,
            };
        let mut wake = Wake::Transport;
        if has_tcp || self.tcp.patience().is_zero() {
            wake = self.tcp.wait(links, clock, Duration::ZERO)?;
        }
        if has_answers {
            let Self { names, dialer, poll, .. } = self;
            names.take_answers(|id, addresses| dialer.dial(poll, links, id, addresses.into_iter()));
        }
        if has_requests {
            self.accept(links, clock.now());
        }
        if has_news {
            self.take_news(links)?;
        }
        Ok(if self.serve(links, clock.now()) > 0 || has_requests { Wake::Party } else { wake })
    }
}

impl Drop for Rdma {
    fn drop(&mut self) {
        self.close_all();
        self.parting.finish(&mut self.inbox);
    }
}
