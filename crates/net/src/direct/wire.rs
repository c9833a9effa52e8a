//! Datagrams through a queue of Ethernet frames.

use std::io;
use std::net::{SocketAddr, SocketAddrV4};

use recipe_nic::{Port, Route, Stack};
use recipe_shield::Batch;

use crate::backend::Clock;
use crate::udp::PAYLOAD_BYTES_SAFE;

/// Bounds a turn's input.
const FRAMES_PER_TURN: usize = 512;

pub struct Wire<P> {
    pub stack: Stack<P>,
    pub clock: Clock,
    /// Whether the device left frames behind, which only another flush will send.
    pub is_backed_up: bool,
}

impl<P: Port> Wire<P> {
    pub fn new(port: P, address: SocketAddrV4, routes: Vec<Route>) -> Self {
        // The stack begins by announcing its address.
        Self { stack: Stack::new(port, address, routes), clock: Clock::start(), is_backed_up: true }
    }

    /// The address, if a route leads there through this device.
    pub fn reaches(&self, peer: SocketAddr) -> Option<SocketAddrV4> {
        match peer {
            SocketAddr::V4(peer) if self.stack.reaches(*peer.ip()) => Some(peer),
            _ => None,
        }
    }

    /// The longest datagram for `peer`, if the interface takes `local_bytes`. The stack does not
    /// fragment, so beyond a router it counts only on what every path carries.
    pub fn payload_bytes(&self, peer: SocketAddr, local_bytes: usize) -> usize {
        let is_near = self.reaches(peer).is_some_and(|peer| self.stack.is_neighbour(*peer.ip()));
        if is_near { local_bytes } else { local_bytes.min(PAYLOAD_BYTES_SAFE) }
    }

    /// Sends the batch, and hands `stray` each datagram that has no route.
    pub fn send(
        &mut self,
        batch: &Batch,
        mut stray: impl FnMut(SocketAddr, &[u8]),
    ) -> io::Result<()> {
        let now = self.clock.now();
        for train in batch.trains() {
            let datagrams = train.bytes.chunks(train.datagram_bytes);
            match self.reaches(train.to) {
                Some(to) => datagrams.for_each(|datagram| self.stack.send(now, to, datagram)),
                None => datagrams.for_each(|datagram| stray(train.to, datagram)),
            }
        }
        self.flush()
    }

    /// Also sends whatever the frames called for, such as answers to ARP.
    pub fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> io::Result<usize> {
        let now = self.clock.now();
        let count =
            self.stack.receive(now, FRAMES_PER_TURN, |from, bytes| deliver(from.into(), bytes))?;
        self.flush().map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.is_backed_up = !self.stack.port().flush()?;
        Ok(())
    }
}
