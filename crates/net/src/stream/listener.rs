//! Accepting connections at a bounded pace.

use std::io::{self, ErrorKind};
use std::net::TcpListener;
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Interest, Registry};

use super::LISTENER;

/// Each connection costs a handshake, and a turn must not wait for many.
const ACCEPTS_PER_TURN: usize = 32;
/// How long to leave connections in the backlog when there is no descriptor or memory for them.
const PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    socket: mio::net::TcpListener,
    /// When to accept next, unless the backlog is known to be empty.
    due: Option<Instant>,
    /// Whether accepting has failed since the backlog was last empty, so as to warn once.
    failing: bool,
}

impl Listener {
    pub fn new(socket: TcpListener, registry: &Registry) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let mut socket = mio::net::TcpListener::from_std(socket);
        registry.register(&mut socket, LISTENER, Interest::READABLE)?;
        Ok(Self { socket, due: None, failing: false })
    }

    /// Notes that a connection waits.
    pub fn wake(&mut self) {
        self.due.get_or_insert_with(Instant::now);
    }

    pub fn patience(&self) -> Duration {
        self.due.map_or(Duration::MAX, |due| due.saturating_duration_since(Instant::now()))
    }

    pub fn accept(&mut self, mut take: impl FnMut(TcpStream)) {
        if !self.patience().is_zero() {
            return;
        }
        for _ in 0..ACCEPTS_PER_TURN {
            match self.socket.accept() {
                Ok((socket, _)) => take(socket),
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    (self.due, self.failing) = (None, false);
                    return;
                }
                Err(error) => return self.pause(&error),
            }
        }
    }

    fn pause(&mut self, cause: &io::Error) {
        if !self.failing {
            tracing::warn!(%cause, "cannot accept connections for now");
        }
        (self.due, self.failing) = (Some(Instant::now() + PAUSE), true);
    }
}
