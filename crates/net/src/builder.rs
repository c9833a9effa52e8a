//! Setting up a loop, and choosing its transport.

use std::collections::HashMap;
use std::net::TcpListener;

use crate::backend::Backend;
use crate::stream::Connector;
use crate::tcp::Tcp;
use crate::uring::{Ring, Uring};
use crate::{Error, EventLoop, Transport};

/// The settings of an [`EventLoop`].
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    transport: Transport,
    listener: Option<TcpListener>,
    detours: HashMap<String, String>,
}

impl Builder {
    /// Chooses the transport. One that is named is never swapped for another.
    pub fn transport(mut self, transport: Transport) -> Self {
        self.transport = transport;
        self
    }

    /// Takes incoming connections from `listener`. Without one the party can only dial.
    pub fn listen(mut self, listener: TcpListener) -> Self {
        self.listener = Some(listener);
        self
    }

    /// Dials `to` whenever the party dials `from`, for NAT and relays.
    pub fn via(mut self, from: String, to: String) -> Self {
        self.detours.insert(from, to);
        self
    }

    /// Starts the transport and the loop's clock.
    pub fn build(self) -> Result<EventLoop, Error> {
        let connector = Connector::new(self.listener).map_err(Error::Start)?;
        let ring = match self.transport {
            Transport::Tcp => None,
            Transport::Uring => Some(Ring::probed().map_err(Error::Uring)?),
            Transport::Auto => Ring::probed()
                .inspect_err(|cause| tracing::debug!(%cause, "io_uring does not work; using tcp"))
                .ok(),
        };
        let backend: Box<dyn Backend> = match ring {
            Some(ring) => Box::new(Uring::new(connector, ring)),
            None => Box::new(Tcp::new(connector)),
        };
        Ok(EventLoop::new(backend, self.detours))
    }
}
