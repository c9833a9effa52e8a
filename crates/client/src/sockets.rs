//! The transport of a session's links, which the cluster's addresses choose.

mod tcp;
mod udp;

use std::task::Context;
use std::time::Duration;

use recipe_shield::Links;
use recipe_trust::Address;

use tcp::Tcp;
use udp::Udp;

pub(crate) enum Sockets {
    Tcp(Tcp),
    Udp(Box<Udp>),
}

impl Sockets {
    /// For a cluster that has `address` among its own.
    pub(crate) fn new(address: &Address) -> Self {
        if address.is_udp() { Self::Udp(Box::new(Udp::new())) } else { Self::Tcp(Tcp::new()) }
    }

    /// Gives the links what has arrived. The task is woken when there is more.
    pub(crate) fn receive(&mut self, context: &mut Context<'_>, now: Duration, links: &mut Links) {
        match self {
            Self::Tcp(tcp) => tcp.receive(context, now, links),
            Self::Udp(udp) => udp.receive(context, now, links),
        }
    }

    /// Carries out the links' orders. The task is woken when it can go on with them, and must
    /// itself come back by the time that is returned.
    pub(crate) fn transmit(
        &mut self,
        context: &mut Context<'_>,
        now: Duration,
        links: &mut Links,
    ) -> Duration {
        match self {
            Self::Tcp(tcp) => {
                tcp.transmit(context, links);
                Duration::MAX
            }
            Self::Udp(udp) => udp.transmit(context, now, links),
        }
    }
}
