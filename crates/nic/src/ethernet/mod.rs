//! UDP over IPv4 over Ethernet, for devices that bypass the kernel's.

mod neighbours;
mod packet;
mod route;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use neighbours::Neighbours;
use packet::{Arp, Packet, Station};
pub use route::{Route, Way};

/// The most that a datagram holds on an Ethernet with the usual MTU of 1,500 bytes.
pub const PAYLOAD_BYTES_MAX: usize = 1472;
/// How many datagrams may wait for their next hop's hardware address.
const HELD_MAX: usize = 256;
const REFUSALS_MAX: usize = 64;

/// A hardware address.
pub type Mac = [u8; 6];
/// Room for a frame in trusted memory.
pub type Frame = [u8; 2048];

/// A device's queue of Ethernet frames in each direction.
pub trait Port {
    /// The address that frames are sent from.
    fn mac(&self) -> Mac;

    /// Queues a frame of `head` and `body`, or drops it if the device has no room.
    fn stage(&mut self, head: &[u8], body: &[u8]);

    /// Hands the queued frames to the device, and says whether it took them all.
    fn flush(&mut self) -> io::Result<bool>;

    /// Copies in the next frame and returns its length, which is zero if it was malformed.
    fn receive(&mut self, into: &mut Frame) -> io::Result<Option<usize>>;
}

/// One UDP address on a port. Like any network it may drop a datagram.
pub struct Stack<P> {
    port: P,
    station: Station,
    udp_port: u16,
    routes: Vec<Route>,
    neighbours: Neighbours,
    /// Datagrams, each after the next hop that it waits for.
    held: VecDeque<(Ipv4Addr, SocketAddrV4, Vec<u8>)>,
    refusals: Vec<SocketAddrV4>,
    frame: Box<Frame>,
}

impl<P: Port> Stack<P> {
    /// Takes `address`, and tells the network so with the first flush.
    pub fn new(port: P, address: SocketAddrV4, routes: Vec<Route>) -> Self {
        let mut stack = Self {
            station: Station { mac: port.mac(), ip: *address.ip() },
            port,
            udp_port: address.port(),
            routes,
            neighbours: Neighbours::default(),
            held: VecDeque::new(),
            refusals: Vec::new(),
            frame: Box::new([0; _]),
        };
        stack.ask(*address.ip());
        stack
    }

    /// The device.
    pub fn port(&mut self) -> &mut P {
        &mut self.port
    }

    /// Whether a route leads to `ip` through the port.
    pub fn reaches(&self, ip: Ipv4Addr) -> bool {
        self.next_hop(ip).is_some()
    }

    /// Whether `ip` is reached without a router.
    pub fn is_neighbour(&self, ip: Ipv4Addr) -> bool {
        self.next_hop(ip) == Some(ip)
    }

    /// Queues a datagram for the port's next flush, or until its next hop has answered.
    pub fn send(&mut self, now: Duration, to: SocketAddrV4, payload: &[u8]) {
        assert!(payload.len() <= PAYLOAD_BYTES_MAX);
        let Some(hop) = self.next_hop(*to.ip()) else { return };
        let known = self.neighbours.look_up(now, hop);
        if known.is_due {
            self.ask(hop);
        }
        if let Some(mac) = known.mac {
            return self.stage(mac, to, payload);
        }
        if self.held.len() == HELD_MAX {
            self.held.pop_front();
        }
        self.held.push_back((hop, to, payload.to_vec()));
    }

    /// Takes up to `frames_max` frames, and shows `deliver` the trusted copy of each datagram.
    /// Returns how many frames there were.
    pub fn receive(
        &mut self,
        now: Duration,
        frames_max: usize,
        mut deliver: impl FnMut(SocketAddrV4, &mut [u8]),
    ) -> io::Result<usize> {
        let address = SocketAddrV4::new(self.station.ip, self.udp_port);
        for count in 0..frames_max {
            let Some(length) = self.port.receive(&mut self.frame)? else { return Ok(count) };
            match Packet::parse(&mut self.frame[..length], self.station.mac) {
                Some(Packet::Udp { from, to, payload }) if to == address => deliver(from, payload),
                Some(Packet::Arp(arp)) => {
                    self.learn(now, &arp);
                    self.answer(&arp);
                }
                Some(Packet::Refusal { from, to })
                    if from == address && self.refusals.len() < REFUSALS_MAX =>
                {
                    self.refusals.push(to);
                }
                _ => {}
            }
        }
        Ok(frames_max)
    }

    /// An address that the network says cannot be reached. Anyone may have forged that.
    pub fn next_refusal(&mut self) -> Option<SocketAddrV4> {
        self.refusals.pop()
    }

    /// Learns from an ARP frame that the kernel received, and answers by itself.
    pub fn overhear(&mut self, now: Duration, frame: &mut [u8]) {
        if let Some(Packet::Arp(arp)) = Packet::parse(frame, self.station.mac) {
            self.learn(now, &arp);
        }
    }

    fn next_hop(&self, ip: Ipv4Addr) -> Option<Ipv4Addr> {
        let is_remote = ip != self.station.ip && !ip.is_loopback();
        let is_host = !ip.is_unspecified() && !ip.is_multicast() && !ip.is_broadcast();
        route::next_hop(&self.routes, ip).filter(|_| is_remote && is_host)
    }

    fn stage(&mut self, mac: Mac, to: SocketAddrV4, payload: &[u8]) {
        let head = packet::udp_head(self.station, self.udp_port, mac, to, payload.len());
        self.port.stage(&head, payload);
    }

    fn ask(&mut self, ip: Ipv4Addr) {
        let target = Station { mac: [0; _], ip };
        self.port.stage(&Arp { is_request: true, sender: self.station, target }.frame(), &[]);
    }

    fn answer(&mut self, arp: &Arp) {
        if arp.is_request && arp.target.ip == self.station.ip {
            let reply = Arp { is_request: false, sender: self.station, target: arp.sender };
            self.port.stage(&reply.frame(), &[]);
        }
    }

    fn learn(&mut self, now: Duration, arp: &Arp) {
        self.neighbours.confirm(now, arp.sender);
        for (hop, to, payload) in std::mem::take(&mut self.held) {
            if hop == arp.sender.ip {
                self.stage(arp.sender.mac, to, &payload);
            } else {
                self.held.push_back((hop, to, payload));
            }
        }
    }
}
