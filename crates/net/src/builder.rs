//! Setting up a loop, and choosing its transport.

use std::collections::HashMap;
use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use crate::address::host_port;
use crate::backend::{Backend, Clock};
use crate::datagram::Carrier;
use crate::stream::Connector;
use crate::tcp::Tcp;
use crate::udp::Udp;
use crate::uring::{Ring, Uring};
use crate::{Error, EventLoop, Port, Transport};

/// The settings of an [`EventLoop`].
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    transport: Transport,
    port: Option<Port>,
    detours: HashMap<String, String>,
    busy_poll: Duration,
}

impl Builder {
    /// Chooses the transport. One that is named is never swapped for another.
    pub fn transport(mut self, transport: Transport) -> Self {
        self.transport = transport;
        self
    }

    /// Takes incoming links at `port`. Without one the party can only dial.
    pub fn listen(mut self, port: impl Into<Port>) -> Self {
        self.port = Some(port.into());
        self
    }

    /// Dials `to` whenever the party dials `from`, for NAT and relays.
    pub fn via(mut self, from: String, to: String) -> Self {
        self.detours.insert(host_port(&from).to_owned(), host_port(&to).to_owned());
        self
    }

    /// Polls without sleeping for this long after each input. The default is to sleep at once.
    pub fn busy_poll(mut self, time: Duration) -> Self {
        self.busy_poll = time;
        self
    }

    /// Starts the transport and the loop's clock.
    pub fn build(self) -> Result<EventLoop, Error> {
        let clock = Clock::start();
        let transport = match (self.transport, &self.port) {
            (Transport::Auto, Some(Port::Datagram(_))) => Transport::Udp,
            (transport, _) => transport,
        };
        let backend = match (transport.uses_datagrams(), self.port) {
            (false, None) => over_streams(transport, None),
            (false, Some(Port::Stream(listener))) => over_streams(transport, Some(listener)),
            (true, None) => over_datagrams(transport, None, clock),
            (true, Some(Port::Datagram(socket))) => over_datagrams(transport, Some(socket), clock),
            (_, Some(_)) => Err(Error::WrongPort(transport)),
        };
        Ok(EventLoop::new(backend?, self.detours, clock, self.busy_poll))
    }
}

fn over_streams(
    transport: Transport,
    listener: Option<TcpListener>,
) -> Result<Box<dyn Backend>, Error> {
    let connector = Connector::new(listener).map_err(Error::Start)?;
    let ring = match transport {
        Transport::Uring => Some(Ring::probed().map_err(Error::Uring)?),
        Transport::Auto => Ring::probed()
            .inspect_err(|cause| tracing::debug!(%cause, "io_uring does not work; using tcp"))
            .ok(),
        _ => None,
    };
    Ok(match ring {
        Some(ring) => Box::new(Uring::new(connector, ring)),
        None => Box::new(Tcp::new(connector)),
    })
}

fn over_datagrams(
    transport: Transport,
    socket: Option<UdpSocket>,
    clock: Clock,
) -> Result<Box<dyn Backend>, Error> {
    let is_listening = socket.is_some();
    let device = Box::new(Udp::new(socket).map_err(Error::Start)?);
    Ok(Box::new(Carrier::new(transport, device, is_listening, clock).map_err(Error::Start)?))
}
