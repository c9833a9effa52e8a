//! The `uring` transport: one system call sends a turn's output and waits for the next input.
//!
//! Connections are made through epoll, which the ring watches. A ring outlives a killed process by
//! a moment, and would keep the port busy if it held the listener itself.

mod buffers;
mod probe;
mod ring;
mod tag;

use std::io;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::net::TcpStream;
use recipe_shield::{LinkId, Links};
use rustc_hash::FxHashMap;

use crate::Transport;
use crate::backend::{Backend, Clock, Wake};
use crate::stream::{Connector, Outgoing, Spares};
pub use ring::Ring;
use ring::{Completion, Write};
use tag::{Era, Purpose};

pub struct Uring {
    ring: Ring,
    connector: Connector,
    connections: FxHashMap<LinkId, Connection>,
    era: Era,
    spares: Spares,
    /// Connections whose batch goes with the next submission.
    staged: Vec<LinkId>,
    /// Connections that may have another batch to stage.
    unfinished: Vec<LinkId>,
    /// Connections with no receive armed, each after the time when it last got input.
    deaf: Vec<(Duration, LinkId)>,
    /// Blocked connections that are not yet watched for room.
    full: Vec<LinkId>,
}

struct Connection {
    socket: TcpStream,
    outgoing: Outgoing,
    /// Whether it is among the staged.
    staged: bool,
    heard: Duration,
}

impl Drop for Connection {
    /// Operations in flight keep the socket open. This ends them, and tells the other end at once.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}

impl Uring {
    pub fn new(connector: Connector, ring: Ring) -> Self {
        let mut uring = Self {
            ring,
            connector,
            connections: FxHashMap::default(),
            era: Era::default(),
            spares: Spares::default(),
            staged: Vec::new(),
            unfinished: Vec::new(),
            deaf: Vec::new(),
            full: Vec::new(),
        };
        uring.watch_connector();
        uring
    }

    fn watch_connector(&mut self) {
        let tag = self.era.tag(Purpose::AwaitConnector, LinkId(0));
        self.ring.watch(tag, self.connector.as_raw_fd(), libc::POLLIN);
    }

    fn stage(&mut self, links: &mut Links, id: LinkId) {
        if let Some(connection) = self.connections.get_mut(&id)
            && !connection.staged
            && connection.outgoing.prepare(links, id, &mut self.spares)
        {
            connection.staged = true;
            self.staged.push(id);
        }
    }

    /// Called just before submitting, so that no descriptor is closed and reused in between.
    fn arm(&mut self) {
        // Whoever has gone longest without input gets the first buffers.
        self.deaf.sort_unstable();
        let socket = |id| self.connections.get(&id).map(|it| (id, it.socket.as_raw_fd()));
        for (id, socket) in self.deaf.drain(..).filter_map(|(_, id)| socket(id)) {
            self.ring.receive(self.era.tag(Purpose::Receive, id), socket);
        }
        for (id, socket) in self.full.drain(..).filter_map(socket) {
            self.ring.watch(self.era.tag(Purpose::AwaitRoom, id), socket, libc::POLLOUT);
        }
    }

    fn submit(&mut self, timeout: Duration) -> io::Result<()> {
        let writes = self.staged.iter().filter_map(|&id| {
            let Connection { socket, outgoing, .. } = self.connections.get(&id)?;
            let tag = self.era.tag(Purpose::Write, id);
            Some(Write { tag, socket: socket.as_raw_fd(), bytes: outgoing.unsent() })
        });
        self.ring.enter(writes, timeout)
    }

    fn submit_staged(&mut self) -> io::Result<()> {
        if !self.staged.is_empty() {
            self.submit(Duration::ZERO)?;
            self.settle();
        }
        Ok(())
    }

    /// Records how the writes that were just submitted went.
    fn settle(&mut self) {
        while let Some((tag, result)) = self.ring.next_short_write() {
            if let Some(id) = self.era.link(tag) {
                self.wrote(id, result);
            }
        }
        while let Some(id) = self.staged.pop() {
            self.wrote(id, Ok(usize::MAX));
        }
    }

    fn wrote(&mut self, id: LinkId, result: io::Result<usize>) {
        let Some(connection) = self.connections.get_mut(&id).filter(|it| it.staged) else { return };
        connection.staged = false;
        connection.outgoing.wrote(result, &connection.socket, &mut self.spares);
        if connection.outgoing.is_blocked() {
            self.full.push(id);
        } else {
            self.unfinished.push(id);
        }
    }

    /// Whether more output could leave as soon as the staged batches have.
    fn has_more_output(&self) -> bool {
        let has_backlog = |id| self.connections.get(id).is_some_and(|it| it.outgoing.has_backlog());
        self.staged.iter().chain(&self.unfinished).any(has_backlog)
    }

    /// Handles every completion, and says whether any brought input.
    fn complete(&mut self, links: &mut Links, now: Duration) -> io::Result<bool> {
        let mut fed = false;
        while let Some(completion) = self.ring.next_completion(|tag, bytes| {
            if let Some(id) = self.era.link(tag)
                && let Some(connection) = self.connections.get_mut(&id)
            {
                (connection.heard, fed) = (now, true);
                links.receive(now, id, bytes);
            }
        }) {
            match (Purpose::of(completion.tag), self.era.link(completion.tag)) {
                (Purpose::AwaitConnector, _) => {
                    completion.result?;
                    self.connector.poll(links, Duration::ZERO, |_, _, _| {})?;
                    self.watch_connector();
                }
                (Purpose::Receive, Some(id)) => self.received(links, id, completion),
                (Purpose::AwaitRoom, Some(id)) => self.unblock(id),
                (Purpose::Write, _) | (_, None) => {}
            }
        }
        Ok(fed)
    }

    fn received(&mut self, links: &mut Links, id: LinkId, completion: Completion) {
        if completion.continues {
            return;
        }
        let Some(connection) = self.connections.get(&id) else { return };
        let is_open = match completion.result {
            Ok(count) => count > 0,
            Err(error) => error.raw_os_error() == Some(libc::ENOBUFS),
        };
        if is_open {
            self.deaf.push((connection.heard, id));
        } else {
            self.connections.remove(&id);
            links.hang_up(id);
        }
    }

    fn unblock(&mut self, id: LinkId) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.outgoing.unblock();
            self.unfinished.push(id);
        }
    }

    fn adopt(&mut self, links: &mut Links, id: LinkId, socket: TcpStream) {
        let (outgoing, heard) = (Outgoing::default(), Duration::ZERO);
        self.connections.insert(id, Connection { socket, outgoing, staged: false, heard });
        self.deaf.push((heard, id));
        self.send(links, id);
    }
}

impl Backend for Uring {
    fn transport(&self) -> Transport {
        Transport::Uring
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
            self.stage(links, id);
        }
    }

    fn close(&mut self, id: LinkId) {
        self.connector.cancel(id);
        self.connections.remove(&id);
    }

    fn close_all(&mut self) {
        // A ring that fails here fails again at the next wait, which can report it.
        let _ = self.submit_staged();
        self.connector.cancel_all();
        self.connections.clear();
        self.staged.clear();
        self.unfinished.clear();
        self.deaf.clear();
        self.full.clear();
        self.era = self.era.next();
    }

    fn flush(&mut self, _: &mut Links) -> io::Result<()> {
        self.submit_staged()
    }

    fn wait(&mut self, links: &mut Links, clock: Clock, timeout: Duration) -> io::Result<Wake> {
        let busy = self.has_more_output();
        let timeout = if busy { Duration::ZERO } else { timeout.min(self.connector.patience()) };
        self.arm();
        self.submit(timeout)?;
        // A call that submitted something does not say that a signal cut its sleep short.
        let mut due = !timeout.is_zero() && !self.ring.has_news();
        self.settle();

        let now = clock.now();
        due |= self.complete(links, now)?;
        self.connector.advance(links, now);
        while let Some((id, socket)) = self.connector.next_connection() {
            self.adopt(links, id, socket);
            due = true;
        }
        while let Some(id) = self.unfinished.pop() {
            self.stage(links, id);
        }
        Ok(if due { Wake::Party } else { Wake::Transport })
    }
}

impl Drop for Uring {
    /// The last turn's output still leaves.
    fn drop(&mut self) {
        self.close_all();
    }
}
