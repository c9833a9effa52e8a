//! The world as each party's transport: turns, orders and arrivals.

use std::cmp::Reverse;
use std::hash::Hash;
use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;
use recipe_shield::{LinkId, Links, Order};

use super::{Event, World};
use crate::Violation;
use crate::network::{Connection, End, HostId, Segment, StreamId};

impl World {
    pub(super) fn turn(&mut self, id: HostId) {
        let host = &mut self.hosts[id.0];
        if host.wake_at.take_if(|at| *at == self.now).is_none() || host.is_paused {
            return;
        }
        let clock = host.clock;
        let Some(party) = host.party() else { return };
        let deadline = party.turn(clock.read(self.now));
        self.carry_out_orders(id);
        if let Some(at) = clock.when(deadline) {
            self.wake(id, at.max(self.now + Duration::from_micros(20)));
        }
        self.after_turn(id);
    }

    /// Input waits a moment for its turn, so that it is sometimes handled in batches.
    pub(super) fn wake_soon(&mut self, id: HostId) {
        let at = self.now + Duration::from_micros(self.rng.random_range(1..200));
        self.wake(id, at);
    }

    pub(super) fn links_of(&mut self, id: HostId) -> Option<&mut Links> {
        self.hosts[id.0].party().map(|party| party.links())
    }

    fn carry_out_orders(&mut self, id: HostId) {
        if self.blueprint.subject.uses_datagrams {
            return self.exchange_datagrams(id, None);
        }
        while let Some(order) = self.links_of(id).and_then(|links| links.next_order()) {
            match order {
                Order::Dial(link, address) => self.dial(id, link, &address),
                Order::Send(link) => self.pump(id, link),
                Order::Close(link) => self.close(id, link),
            }
        }
    }

    /// Of two copies at one address, a dialler gets one that it can reach.
    pub(super) fn listener(&mut self, id: HostId, address: &str) -> Option<HostId> {
        let address = self.network.detours.get(address).map_or(address, String::as_str);
        let listeners: Vec<HostId> = (0..self.hosts.len())
            .filter(|&index| {
                self.hosts[index].actor.is_some()
                    && self.hosts[index].address.as_deref() == Some(address)
            })
            .map(HostId)
            .collect();
        let is_reachable = |listener: &HostId| !self.network.cuts.contains(&(id, *listener));
        let reachable: Vec<HostId> = listeners.iter().copied().filter(is_reachable).collect();
        reachable.choose(&mut self.rng).or(listeners.first()).copied()
    }

    fn dial(&mut self, id: HostId, link: LinkId, address: &str) {
        let Some(listener) = self.listener(id, address) else {
            return self.hang_up(id, link);
        };
        self.network.last_connection += 1;
        let stream = (self.network.last_connection, 0);
        let ends = [End { host: id, link: Some(link) }, End { host: listener, link: None }];
        self.network.connections.insert(stream.0, Connection { ends, streams: Default::default() });
        self.hosts[id.0].streams.insert(link, stream);
        self.push(stream, Segment::Open);
    }

    fn pump(&mut self, id: HostId, link: LinkId) {
        let Some(&stream) = self.hosts[id.0].streams.get(&link) else { return };
        let mut bytes = Vec::new();
        while self.network.has_room(stream)
            && self.hosts[id.0]
                .party()
                .is_some_and(|party| party.links().transmit(link, &mut bytes))
        {
            self.check_secrecy(&bytes, "traffic");
            for segment in self.network.carve(stream, &bytes, &mut self.rng) {
                self.push(stream, segment);
            }
            bytes.clear();
        }
        if self.hosts[id.0].party().is_some_and(|party| party.links().has_events()) {
            self.wake_soon(id);
        }
    }

    pub(super) fn close(&mut self, id: HostId, link: LinkId) {
        if let Some(stream) = self.hosts[id.0].streams.remove(&link) {
            self.push(stream, Segment::Close);
        }
    }

    fn hang_up(&mut self, id: HostId, link: LinkId) {
        self.hosts[id.0].streams.remove(&link);
        if let Some(party) = self.hosts[id.0].party() {
            party.links().hang_up(link);
            self.wake_soon(id);
        }
    }

    /// Ends a connection at both ends at once.
    pub(super) fn sever(&mut self, connection: u64) {
        for End { host, link } in
            self.network.connections.remove(&connection).into_iter().flat_map(|gone| gone.ends)
        {
            if let Some(link) = link {
                self.hang_up(host, link);
            }
        }
    }

    fn push(&mut self, stream: StreamId, segment: Segment) {
        if let Some(arrival) = self.network.push(self.now, stream, segment, &mut self.rng) {
            self.events.push(Reverse((arrival, Event::Arrival(stream))));
        }
    }

    /// Looks again at everything that a cut or a pause held up.
    pub(super) fn release_streams(&mut self) {
        for &connection in self.network.connections.keys() {
            self.events
                .extend([0, 1].map(|side| Reverse((self.now, Event::Arrival((connection, side))))));
        }
    }

    pub(super) fn deliver(&mut self, id: StreamId) {
        while let Some(connection) = self.network.connections.get_mut(&id.0) {
            let (from, to) = (connection.ends[id.1], connection.ends[1 - id.1]);
            if self.network.cuts.contains(&(from.host, to.host)) || self.hosts[to.host.0].is_paused
            {
                return;
            }
            let stream = &mut connection.streams[id.1];
            let Some((_, segment)) = stream.queue.pop_front_if(|(arrival, _)| *arrival <= self.now)
            else {
                return;
            };
            if let Segment::Bytes(bytes) = &segment {
                stream.queued_bytes -= bytes.len();
                (self.now, &bytes[bytes.len().saturating_sub(16)..]).hash(&mut self.fingerprint);
            }
            self.receive(id, to, segment);
            if let Some(link) = from.link.filter(|_| !self.hosts[from.host.0].is_paused) {
                self.pump(from.host, link);
            }
        }
    }

    fn receive(&mut self, id: StreamId, to: End, segment: Segment) {
        let host = &mut self.hosts[to.host.0];
        let now = host.clock.read(self.now);
        let Some(links) = host.party().map(|party| party.links()) else { return self.sever(id.0) };
        match (segment, to.link) {
            (Segment::Open, _) => {
                let link = links.accept(now);
                host.streams.insert(link, (id.0, 1));
                self.network
                    .connections
                    .entry(id.0)
                    .and_modify(|connection| connection.ends[1].link = Some(link));
            }
            (Segment::Bytes(bytes), Some(link)) => {
                let (first, second) = bytes.split_at(self.rng.random_range(0..=bytes.len()));
                links.receive(now, link, first);
                links.receive(now, link, second);
            }
            (Segment::Forgery(frame, kind), Some(link)) if links.heard(link).is_some() => {
                links.receive(now, link, &frame);
                if links.heard(link).is_some() {
                    self.violate(Violation::ForgeryAccepted(format!("{kind:?}")));
                }
                self.mark("forgeries_delivered");
            }
            (Segment::Close, _) => self.sever(id.0),
            _ => {}
        }
        self.wake_soon(to.host);
    }
}
