//! The `xdp` transport's device: AF_XDP rings, and a kernel socket at the same address.
//!
//! The socket reserves the port and hears ICMP's refusals. It also serves those whom the rings
//! cannot, such as a client on the same machine.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use recipe_nic::{ArpTap, Doorbell, Interface, PAYLOAD_BYTES_MAX};
use recipe_shield::Batch;

use super::on_wire;
use super::wire::Wire;
use crate::udp::Udp;
use crate::{Card, Device, Error, Transport};

/// The headers of IPv4 and UDP.
const HEADER_BYTES: usize = 28;
/// Bounds what a flood of ARP costs a turn.
const ARP_FRAMES_PER_TURN: usize = 64;

pub struct Xdp {
    wire: Wire<recipe_nic::Xdp>,
    kernel: Udp,
    arp: ArpTap,
    /// Stands for the three above.
    doorbell: Doorbell<3>,
    /// Datagrams that leave through the kernel.
    strays: Batch,
    payload_bytes: usize,
    ip: Ipv4Addr,
    has_warned: bool,
}

impl Xdp {
    /// Without a socket it takes a free port, for dialling.
    pub fn open(card: &Card, socket: Option<UdpSocket>) -> Result<Self, Error> {
        let name = (card.interface.as_deref())
            .ok_or(Error::Needs(Transport::Xdp, "an interface, such as eth0"))?;
        let interface = Interface::find(name)?;
        let for_dialling = || UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0));
        let socket = socket.map_or_else(for_dialling, Ok).map_err(Error::Start)?;
        let mut address = on_wire(Transport::Xdp, socket.local_addr().map_err(Error::Start)?)?;
        if address.ip().is_unspecified() {
            address.set_ip(interface.address()?);
        }
        let rings = recipe_nic::Xdp::open(&interface, card.queue, address)?;
        tracing::info!(interface = name, card.queue, zero_copy = rings.is_zero_copy(), "attached");
        let arp = ArpTap::open(&interface)?;
        let doorbell = Doorbell::new([rings.as_fd(), socket.as_fd(), arp.as_fd()]);
        let mut kernel = Udp::new(Some(socket)).map_err(Error::Start)?;
        // What came before the rings were there says nothing about the card's steering.
        kernel.receive(&mut |_, _| {}).map_err(Error::Start)?;
        Ok(Self {
            wire: Wire::new(rings, address, interface.routes()?),
            kernel,
            arp,
            doorbell: doorbell.map_err(Error::Start)?,
            strays: Batch::default(),
            payload_bytes: interface.mtu().saturating_sub(HEADER_BYTES).min(PAYLOAD_BYTES_MAX),
            ip: *address.ip(),
            has_warned: false,
        })
    }
}

impl Device for Xdp {
    fn payload_bytes(&self, peer: SocketAddr) -> usize {
        self.wire.payload_bytes(peer, self.payload_bytes)
    }

    fn capacity_bytes(&self) -> usize {
        recipe_nic::Xdp::RECEIVE_FRAMES * self.payload_bytes
    }

    fn send(&mut self, batch: &Batch) -> io::Result<()> {
        self.strays.clear();
        self.wire.send(batch, |to, bytes| self.strays.push(to, |out| out.extend(bytes)))?;
        self.kernel.send(&self.strays)
    }

    fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> io::Result<usize> {
        let ([_, has_strays, has_arp], mut count) = (self.doorbell.rung(), 0);
        if has_arp {
            for mut frame in (0..ARP_FRAMES_PER_TURN).map_while(|_| self.arp.next_frame()) {
                self.wire.stack.overhear(self.wire.clock.now(), &mut frame);
            }
        }
        if has_strays {
            count = self.kernel.receive(&mut |peer, bytes| {
                let is_local = peer.ip() == self.ip || peer.ip().is_loopback();
                if !is_local && !std::mem::replace(&mut self.has_warned, true) {
                    tracing::warn!(
                        %peer,
                        "datagrams come through the kernel, not the XDP queue; route the peer \
                         through the interface, and steer the port to the queue with \"ethtool -N\""
                    );
                }
                deliver(peer, bytes);
            })?;
        }
        Ok(count + self.wire.receive(deliver)?)
    }

    fn next_refusal(&mut self) -> Option<SocketAddr> {
        self.kernel.next_refusal()
    }

    fn doorbell(&mut self) -> Option<BorrowedFd<'_>> {
        (!self.wire.is_backed_up).then(|| self.doorbell.as_fd())
    }
}
