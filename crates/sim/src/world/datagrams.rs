//! The world as a network of datagrams, which always loses, repeats, delays and alters some.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::Hash;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand::Rng;
use recipe_shield::{Batch, Datagrams, Entropy, Order};

use super::{Event, World};
use crate::network::HostId;

/// The chance of each of loss, a second copy and a delay.
const FAULT_PERCENT: u32 = 5;
/// The chance of a forged copy.
const FORGERY_PERCENT: u32 = 1;
const CAPACITY_BYTES: usize = 256 << 10;
const PAYLOAD_BYTES: usize = 1200;

#[derive(Default)]
pub struct Post {
    ends: BTreeMap<HostId, Datagrams>,
    /// Each with its sender and its receiver.
    flying: BTreeMap<u64, (HostId, HostId, Vec<u8>)>,
    count: u64,
}

fn address_of(host: HostId) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, host.0 as u16).into()
}

impl World {
    /// Gives the host what has `arrived`, carries out its orders, and sends all that is due.
    pub(super) fn exchange_datagrams(&mut self, id: HostId, arrived: Option<(HostId, Vec<u8>)>) {
        let mut end = self.post.ends.remove(&id).unwrap_or_else(|| {
            let mut end = Datagrams::new(Entropy::from_seed(self.rng.random()), CAPACITY_BYTES);
            self.hosts[id.0].address.iter().for_each(|_| end.listen());
            end
        });
        let (clock, mut batch) = (self.hosts[id.0].clock, Batch::default());
        let now = clock.read(self.now);
        if let Some(((from, mut bytes), links)) = arrived.zip(self.links_of(id)) {
            end.receive(now, links, address_of(from), &mut bytes, &mut batch);
            end.measure(|_| PAYLOAD_BYTES);
        }
        while let Some(order) = self.links_of(id).and_then(|links| links.next_order()) {
            let found = if let Order::Dial(_, to) = &order { self.listener(id, to) } else { None };
            let Some(links) = self.links_of(id) else { return };
            match order {
                Order::Dial(link, _) => {
                    end.dial(links, link, found.into_iter().map(address_of).collect());
                }
                Order::Send(link) => end.send(now, links, link, &mut batch),
                Order::Close(link) => end.close(now, link),
            }
        }
        let Some(links) = self.links_of(id) else { return };
        end.transmit(now, links, &mut batch);
        if links.has_events() {
            self.wake_soon(id);
        }
        for (to, bytes) in batch.datagrams() {
            self.send_datagram(id, HostId(to.port().into()), bytes);
        }
        if let Some(at) = clock.when(end.deadline()) {
            self.wake(id, at.max(self.now + Duration::from_micros(20)));
        }
        self.post.ends.insert(id, end);
    }

    fn send_datagram(&mut self, from: HostId, to: HostId, bytes: &[u8]) {
        self.check_secrecy(bytes, "traffic");
        let mut strikes = |percent| self.rng.random_ratio(percent, 100);
        let count = usize::from(!strikes(FAULT_PERCENT)) + usize::from(strikes(FAULT_PERCENT));
        let mut copies = vec![bytes.to_vec(); count];
        if strikes(FORGERY_PERCENT) {
            let mut forged = bytes.to_vec();
            forged[self.rng.random_range(0..bytes.len())] ^= 1 << self.rng.random_range(0..8);
            copies.push(forged);
        }
        for copy in copies {
            let slowness = if self.rng.random_ratio(FAULT_PERCENT, 100) { 4 } else { 1 };
            let arrival = self.now + slowness * self.network.travel_time(from, to, &mut self.rng);
            self.post.count += 1;
            self.post.flying.insert(self.post.count, (from, to, copy));
            self.events.push(Reverse((arrival, Event::Datagram(self.post.count))));
        }
    }

    pub(super) fn deliver_datagram(&mut self, number: u64) {
        let (from, to, bytes) = self.post.flying.remove(&number).expect("each arrives once");
        if self.network.cuts.contains(&(from, to)) || self.hosts[to.0].is_paused {
            return;
        }
        if self.hosts[to.0].actor.is_some() {
            (self.now, &bytes[bytes.len().saturating_sub(16)..]).hash(&mut self.fingerprint);
            self.exchange_datagrams(to, Some((from, bytes)));
        } else if let Some(end) = self.post.ends.get_mut(&from) {
            end.refused(self.hosts[from.0].clock.read(self.now), address_of(to));
            self.wake_soon(from);
        }
    }
}
