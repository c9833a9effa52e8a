//! Setting up a loop, and choosing its transport.

use std::collections::HashMap;
use std::time::Duration;

use crate::address::host_port;
use crate::backend::{Backend, Clock};
use crate::datagram::Carrier;
use crate::direct::Xdp;
use crate::stream::Connector;
use crate::tcp::Tcp;
use crate::udp::Udp;
use crate::uring::{Ring, Uring};
use crate::{Card, Device, Error, EventLoop, Port, Transport};

/// The settings of an [`EventLoop`].
#[derive(Debug, Default)]
#[must_use]
pub struct Builder {
    transport: Transport,
    card: Card,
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

    /// Names the card that `xdp` or `dpdk` drives.
    pub fn card(mut self, card: Card) -> Self {
        self.card = card;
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
        self.card.check(transport)?;
        let backend = match transport.uses_datagrams() {
            true => over_datagrams(transport, self.port, &self.card, clock),
            false => over_streams(transport, self.port),
        };
        Ok(EventLoop::new(backend?, self.detours, clock, self.busy_poll))
    }
}

fn over_streams(transport: Transport, port: Option<Port>) -> Result<Box<dyn Backend>, Error> {
    let listener = match port {
        None => None,
        Some(Port::Stream(listener)) => Some(listener),
        Some(_) => return Err(Error::WrongPort(transport)),
    };
    if transport == Transport::Rdma {
        #[cfg(feature = "rdma")]
        return Ok(Box::new(crate::rdma::Rdma::new(listener)?));
        #[cfg(not(feature = "rdma"))]
        return Err(Error::NotBuilt(transport));
    }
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
    port: Option<Port>,
    card: &Card,
    clock: Clock,
) -> Result<Box<dyn Backend>, Error> {
    let is_listening = port.is_some();
    let socket = |port| match port {
        None => Ok(None),
        Some(Port::Datagram(socket)) => Ok(Some(socket)),
        Some(_) => Err(Error::WrongPort(transport)),
    };
    let device: Box<dyn Device> = match transport {
        Transport::Xdp => Box::new(Xdp::open(card, socket(port)?)?),
        #[cfg(feature = "dpdk")]
        Transport::Dpdk => Box::new(match port {
            None => crate::direct::Dpdk::open(card, None)?,
            Some(Port::Bare(address)) => crate::direct::Dpdk::open(card, Some(address))?,
            Some(_) => return Err(Error::WrongPort(transport)),
        }),
        #[cfg(not(feature = "dpdk"))]
        Transport::Dpdk => return Err(Error::NotBuilt(transport)),
        _ => Box::new(Udp::new(socket(port)?).map_err(Error::Start)?),
    };
    Ok(Box::new(Carrier::new(transport, device, is_listening, clock).map_err(Error::Start)?))
}
