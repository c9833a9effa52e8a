//! RDMA: reliable connections on InfiniBand or RoCE, made by rdma_cm.

mod stream;
mod verbs;
mod window;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};

pub use stream::{Inbox, Stream};
use verbs::{Event, Id};

use crate::Error;

/// Checks that this machine can make RDMA connections at all.
pub fn probe() -> Result<(), Error> {
    let need = "an InfiniBand or RoCE device with its verbs provider, the rdma_ucm module, and \
                access to /dev/infiniband";
    Id::new().map(drop).map_err(|cause| Error::new("use RDMA", cause, need))
}

/// Takes incoming connections. Its port is not TCP's of the same number.
pub struct Listener(Id);

impl Listener {
    /// Listens on the device that has the address, or on all for a wildcard.
    pub fn bind(address: SocketAddr) -> Result<Self, Error> {
        let bound = match address.ip().is_loopback() {
            true => Err(io::Error::other("loopback is no RDMA device")),
            false => Id::new().and_then(|mut id| id.listen(address).map(|()| Self(id))),
        };
        let need = "a free port, at an address of an interface that \"rdma link\" lists";
        bound.map_err(|cause| Error::new(format!("listen for RDMA on {address}"), cause, need))
    }

    /// Accepts the next request, if one waits.
    pub fn accept(&mut self) -> Option<io::Result<Stream>> {
        match self.0.next_event()? {
            Event::Requested(id) => Some(Stream::join(id, true)),
            Event::Ended => None,
            _ => Some(Err(io::ErrorKind::ConnectionAborted.into())),
        }
    }
}

/// The descriptor is readable when a request waits.
impl AsRawFd for Listener {
    fn as_raw_fd(&self) -> RawFd {
        self.0.descriptor()
    }
}

/// An outgoing connection that is being made.
pub struct Dial(Stage);

enum Stage {
    Resolving(Id),
    Requested(Stream),
}

/// How far a [`Dial`] has come.
pub enum Progress {
    /// It needs more time.
    Pending(Dial),
    /// The stream's event descriptor is the one that the dial had.
    Connected(Stream),
}

impl Dial {
    /// Starts to connect.
    pub fn start(address: SocketAddr) -> io::Result<Self> {
        let mut id = Id::new()?;
        id.resolve_address(address)?;
        Ok(Self(Stage::Resolving(id)))
    }

    /// Takes every step that is possible now.
    pub fn advance(mut self) -> io::Result<Progress> {
        while let Some(event) = self.id().next_event() {
            self.0 = match (self.0, event) {
                (Stage::Resolving(mut id), Event::AddressResolved) => {
                    id.resolve_route()?;
                    Stage::Resolving(id)
                }
                (Stage::Resolving(id), Event::RouteResolved) => {
                    Stage::Requested(Stream::join(id, false)?)
                }
                (Stage::Requested(stream), Event::Established) => {
                    return Ok(Progress::Connected(stream));
                }
                (stage, Event::Other) => stage,
                (Stage::Resolving(_), _) => return Err(io::ErrorKind::HostUnreachable.into()),
                (Stage::Requested(_), _) => return Err(io::ErrorKind::ConnectionRefused.into()),
            };
        }
        Ok(Progress::Pending(self))
    }

    fn id(&self) -> &Id {
        match &self.0 {
            Stage::Resolving(id) => id,
            Stage::Requested(stream) => stream.id(),
        }
    }
}

/// The descriptor is readable when the dial can advance.
impl AsRawFd for Dial {
    fn as_raw_fd(&self) -> RawFd {
        self.id().descriptor()
    }
}
