//! The `dpdk` transport's device: a card that the kernel has no part in.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::BorrowedFd;

use recipe_nic::{PAYLOAD_BYTES_MAX, Route, Way};
use recipe_shield::Batch;

use super::on_wire;
use super::wire::Wire;
use crate::{Card, Device, Error, Router, Transport};

pub struct Dpdk {
    wire: Wire<recipe_nic::Dpdk>,
    /// The latest address to which no route led.
    unreachable: Option<SocketAddr>,
}

impl Dpdk {
    pub fn open(card: &Card, address: Option<SocketAddr>) -> Result<Self, Error> {
        let needs = |what| Error::Needs(Transport::Dpdk, what);
        let address = (address.filter(|it| !it.ip().is_unspecified() && it.port() != 0))
            .ok_or(needs("an address of its own to listen at, and no wildcard"))?;
        let address = on_wire(Transport::Dpdk, address)?;
        let name = card.interface.as_deref().ok_or(needs("an interface, such as 0000:3b:00.0"))?;
        let everywhere = |way| Route::new(Ipv4Addr::UNSPECIFIED, 0, way);
        let routes = match card.router {
            None => vec![everywhere(Way::Direct)],
            Some(Router { ip, prefix_bits }) => {
                vec![Route::new(ip, prefix_bits, Way::Direct), everywhere(Way::Gateway(ip))]
            }
        };
        let port = recipe_nic::Dpdk::open(name, &card.eal_arguments)?;
        Ok(Self { wire: Wire::new(port, address, routes), unreachable: None })
    }
}

impl Device for Dpdk {
    fn payload_bytes(&self, peer: SocketAddr) -> usize {
        self.wire.payload_bytes(peer, PAYLOAD_BYTES_MAX)
    }

    fn capacity_bytes(&self) -> usize {
        recipe_nic::Dpdk::RECEIVE_FRAMES * PAYLOAD_BYTES_MAX
    }

    fn send(&mut self, batch: &Batch) -> io::Result<()> {
        self.wire.send(batch, |to, _| self.unreachable = Some(to))
    }

    fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> io::Result<usize> {
        self.wire.receive(deliver)
    }

    fn next_refusal(&mut self) -> Option<SocketAddr> {
        self.unreachable.take().or_else(|| self.wire.stack.next_refusal().map(Into::into))
    }

    fn doorbell(&mut self) -> Option<BorrowedFd<'_>> {
        None
    }
}
