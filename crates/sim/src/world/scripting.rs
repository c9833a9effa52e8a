//! What a script needs in order to strike at one exact moment, and to see that it did.

use std::cmp::Reverse;

use super::{Event, World};
use crate::network::{HostId, Segment, StreamId, Tampering};

impl World {
    /// How a process ended by itself, such as `Retired`, as the trace has it.
    pub fn ending(&self, host: HostId) -> Option<&str> {
        let lead = format!(" {} ends: ", self.hosts[host.0].name);
        self.trace.iter().rev().find_map(|line| Some(line.split_once(&lead)?.1))
    }

    /// Whether one host has a connection to another, however far its handshake has come.
    pub fn is_connected(&self, from: HostId, to: HostId) -> bool {
        !self.streams(from, to).is_empty()
    }

    /// A copy of the next piece of handshake, or the next frame, that is on its way.
    pub fn overhear(&self, from: HostId, to: HostId) -> Option<Vec<u8>> {
        let queue = |(id, side): StreamId| &self.network.connections[&id].streams[side].queue;
        self.streams(from, to).into_iter().flat_map(queue).find_map(|(_, segment)| match segment {
            Segment::Bytes(bytes) => Some(bytes.clone()),
            _ => None,
        })
    }

    /// Ends the cuts between two hosts, and leaves all others.
    pub fn heal_between(&mut self, one: HostId, other: HostId) {
        self.note_on(one, format!("reaches {} again", self.hosts[other.0].name));
        self.network.cuts.retain(|&cut| cut != (one, other) && cut != (other, one));
        self.release_streams();
    }

    /// Loses the bytes that are on their way, and tells neither end.
    pub fn swallow(&mut self, from: HostId, to: HostId) {
        self.note_on(from, format!("loses what it sent to {}", self.hosts[to.0].name));
        for id in self.streams(from, to) {
            let stream = self.network.stream(id).expect("it was just listed");
            stream.queue.retain(|(_, segment)| !matches!(segment, Segment::Bytes(_)));
            stream.queued_bytes = 0;
        }
    }

    /// Adds an overheard frame to what one host sends another. The link must end on it.
    pub fn inject(&mut self, from: HostId, to: HostId, frame: &[u8]) {
        self.note_on(to, format!("is sent an old frame as {}", self.hosts[from.0].name));
        for id in self.streams(from, to) {
            let forgery = Segment::Forgery(frame.to_vec(), Tampering::Splice);
            let arrival = self.network.push(self.now, id, forgery, &mut self.rng);
            self.events.extend(arrival.map(|at| Reverse((at, Event::Arrival(id)))));
        }
    }

    fn streams(&self, from: HostId, to: HostId) -> Vec<StreamId> {
        let connections = self.network.connections.iter();
        let sides = connections.filter_map(|(&id, connection)| {
            let hosts = connection.ends.map(|end| end.host);
            Some((id, [[from, to], [to, from]].iter().position(|&way| way == hosts)?))
        });
        sides.collect()
    }
}
