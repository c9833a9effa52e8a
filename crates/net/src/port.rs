//! Binding the port that a loop listens on.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, ToSocketAddrs, UdpSocket};

use socket2::{Domain, Socket, Type};

use crate::address::host_port;
use crate::{Error, Transport};

const BACKLOG: i32 = 4096;

/// A bound port, of the kind that its transport uses.
#[derive(Debug)]
pub enum Port {
    /// For the transports over TCP.
    Stream(TcpListener),
    /// For those over datagrams.
    Datagram(UdpSocket),
    /// For `dpdk`, whose address the kernel does not have.
    Bare(SocketAddr),
}

impl Port {
    /// Binds an address for `transport`, even if a process that just ended was listening there.
    pub fn bind(transport: Transport, address: &str) -> Result<Self, Error> {
        match transport {
            Transport::Dpdk => bind_any(address, Ok).map(Self::Bare),
            _ if transport.uses_datagrams() => {
                bind_any(address, UdpSocket::bind).map(Self::Datagram)
            }
            _ => listen(address).map(Self::Stream),
        }
    }

    /// The address that was bound.
    pub fn address(&self) -> io::Result<SocketAddr> {
        match self {
            Self::Stream(listener) => listener.local_addr(),
            Self::Datagram(socket) => socket.local_addr(),
            Self::Bare(address) => Ok(*address),
        }
    }

    /// Another handle on the same port.
    pub fn try_clone(&self) -> io::Result<Self> {
        match self {
            Self::Stream(listener) => listener.try_clone().map(Self::Stream),
            Self::Datagram(socket) => socket.try_clone().map(Self::Datagram),
            Self::Bare(address) => Ok(Self::Bare(*address)),
        }
    }
}

impl From<TcpListener> for Port {
    fn from(listener: TcpListener) -> Self {
        Self::Stream(listener)
    }
}

/// As [`Port::bind`], for the transports over TCP.
pub fn listen(address: &str) -> Result<TcpListener, Error> {
    bind_any(address, |address| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        Ok(socket.into())
    })
}

/// A busy port ends the search: whoever dials the name would reach the process that holds it.
fn bind_any<T>(address: &str, bind: impl Fn(SocketAddr) -> io::Result<T>) -> Result<T, Error> {
    let error = |cause| Error::Listen { address: address.to_owned(), cause };
    let mut failure = ErrorKind::AddrNotAvailable.into();
    for candidate in host_port(address).to_socket_addrs().map_err(error)? {
        match bind(candidate) {
            Err(cause) if cause.kind() != ErrorKind::AddrInUse => failure = cause,
            result => return result.map_err(error),
        }
    }
    Err(error(failure))
}
