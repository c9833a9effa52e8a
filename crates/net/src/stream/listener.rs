//! Binding a port, and accepting from it at a bounded pace.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Interest, Registry};
use socket2::{Domain, Socket, Type};

use super::LISTENER;
use crate::Error;

const BACKLOG: i32 = 4096;
/// Each connection costs a handshake, and a turn must not wait for many.
const ACCEPTS_PER_TURN: usize = 32;
/// How long to leave connections in the backlog when there is no descriptor or memory for them.
const PAUSE: Duration = Duration::from_millis(100);

/// Listens on `HOST:PORT`, even if a process that just ended was listening there.
pub fn listen(address: &str) -> Result<TcpListener, Error> {
    bind_any(address).map_err(|cause| Error::Listen { address: address.to_owned(), cause })
}

/// A busy port ends the search: whoever dials the name would reach the process that holds it.
fn bind_any(address: &str) -> io::Result<TcpListener> {
    let mut failure = ErrorKind::AddrNotAvailable.into();
    for candidate in address.to_socket_addrs()? {
        match bind(candidate) {
            Err(error) if error.kind() != ErrorKind::AddrInUse => failure = error,
            result => return result,
        }
    }
    Err(failure)
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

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
