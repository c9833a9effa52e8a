//! The `tcp` transport: edge-triggered epoll, and plain reads and writes.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use mio::net::TcpStream;
use recipe_shield::{LinkId, Links};
use rustc_hash::FxHashMap;

use crate::Transport;
use crate::backend::{Backend, Clock, Wake};
use crate::stream::{Connector, Outgoing, Spares};

const READ_BYTES: usize = 256 << 10;
/// With `READ_BYTES`, one connection's share of a turn.
const READS_PER_TURN: usize = 4;
const INPUT_BYTES_PER_TURN: usize = 4 << 20;

pub struct Tcp {
    connector: Connector,
    connections: FxHashMap<LinkId, Connection>,
    /// Connections that may have input, in the order that they get their share.
    readable: VecDeque<LinkId>,
    buffer: Box<[u8]>,
    spares: Spares,
}

struct Connection {
    socket: TcpStream,
    outgoing: Outgoing,
    /// Whether it is in the queue of readable connections.
    queued: bool,
    /// The end of the stream was reported, and will not be again: read until it is reached.
    ending: bool,
}

/// What is left in a socket after its share was read.
enum Rest {
    Nothing,
    More,
    Ended,
}

impl Connection {
    fn write(&mut self, links: &mut Links, id: LinkId, spares: &mut Spares) {
        while self.outgoing.prepare(links, id, spares) {
            let result = self.socket.write(self.outgoing.unsent());
            self.outgoing.wrote(result, &self.socket, spares);
        }
    }

    fn read(&mut self, buffer: &mut [u8], mut deliver: impl FnMut(&[u8])) -> Rest {
        for _ in 0..READS_PER_TURN {
            match self.socket.read(buffer) {
                Ok(0) => return Rest::Ended,
                Ok(count) => {
                    deliver(&buffer[..count]);
                    // A short read emptied the socket, so whatever comes next is a new edge.
                    if count < buffer.len() && !self.ending {
                        return Rest::Nothing;
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Rest::Nothing,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(_) => return Rest::Ended,
            }
        }
        Rest::More
    }
}

impl Tcp {
    pub fn new(connector: Connector) -> Self {
        Self {
            connector,
            connections: FxHashMap::default(),
            readable: VecDeque::new(),
            buffer: vec![0; READ_BYTES].into(),
            spares: Spares::default(),
        }
    }

    /// How soon `wait` has work even if no socket is ready.
    pub fn patience(&self) -> Duration {
        if self.readable.is_empty() { self.connector.patience() } else { Duration::ZERO }
    }

    fn poll(&mut self, links: &mut Links, timeout: Duration) -> io::Result<Wake> {
        self.connector.poll(links, timeout, |links, id, event| {
            let Some(connection) = self.connections.get_mut(&id) else { return };
            connection.ending |= event.is_read_closed() || event.is_error();
            if (event.is_readable() || connection.ending) && !connection.queued {
                connection.queued = true;
                self.readable.push_back(id);
            }
            if event.is_writable() && connection.outgoing.is_blocked() {
                connection.outgoing.unblock();
                connection.write(links, id, &mut self.spares);
            }
        })
    }

    fn adopt(&mut self, links: &mut Links, id: LinkId, mut socket: TcpStream) {
        if self.connector.watch(id, &mut socket).is_err() {
            return links.hang_up(id);
        }
        let outgoing = Outgoing::default();
        self.connections.insert(id, Connection { socket, outgoing, queued: false, ending: false });
        self.send(links, id);
    }

    /// Gives each readable connection at most one share, and returns how much was read.
    fn read(&mut self, links: &mut Links, now: Duration) -> usize {
        let mut total = 0;
        for _ in 0..self.readable.len() {
            let Some(id) = self.readable.pop_front() else { break };
            let Some(connection) = self.connections.get_mut(&id) else { continue };
            let rest = connection.read(&mut self.buffer, |bytes| {
                total += bytes.len();
                links.receive(now, id, bytes);
            });
            match rest {
                Rest::Nothing => connection.queued = false,
                Rest::More => self.readable.push_back(id),
                Rest::Ended => {
                    self.connections.remove(&id);
                    links.hang_up(id);
                }
            }
            if total >= INPUT_BYTES_PER_TURN {
                break;
            }
        }
        total
    }
}

/// The descriptor is readable when a socket is ready.
impl AsRawFd for Tcp {
    fn as_raw_fd(&self) -> RawFd {
        self.connector.as_raw_fd()
    }
}

impl Backend for Tcp {
    fn transport(&self) -> Transport {
        Transport::Tcp
    }

    fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.connector.waker()
    }

    fn dial(&mut self, links: &mut Links, id: LinkId, address: &str) {
        self.connector.dial(links, id, address);
    }

    fn send(&mut self, links: &mut Links, id: LinkId) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.outgoing.request();
            connection.write(links, id, &mut self.spares);
        }
    }

    fn close(&mut self, id: LinkId) {
        self.connector.cancel(id);
        self.connections.remove(&id);
    }

    fn close_all(&mut self) {
        self.connector.cancel_all();
        self.connections.clear();
        self.readable.clear();
    }

    fn flush(&mut self, _: &mut Links) -> io::Result<()> {
        Ok(())
    }

    fn wait(&mut self, links: &mut Links, clock: Clock, timeout: Duration) -> io::Result<Wake> {
        let mut wake = self.poll(links, timeout.min(self.patience()))?;
        let now = clock.now();
        self.connector.advance(links, now);
        while let Some((id, socket)) = self.connector.next_connection() {
            self.adopt(links, id, socket);
            wake = Wake::Party;
        }
        Ok(if self.read(links, now) > 0 { Wake::Party } else { wake })
    }
}
