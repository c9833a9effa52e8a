//! What hostile hosts and a hostile network can do.

use std::cell::RefMut;
use std::time::Duration;

use rand::seq::IteratorRandom;

use super::{Actor, World};
use crate::network::{HostId, Tampering};

impl World {
    /// Ends a process. Its connections are closed, as after a crash.
    pub fn kill(&mut self, host: HostId) {
        self.note_on(host, "is killed");
        self.end(host, true);
    }

    /// Ends a process without a word: others find out when they next send to it.
    pub fn vanish(&mut self, host: HostId) {
        self.note_on(host, "vanishes");
        self.end(host, false);
    }

    /// Asks a replica to hand over and stop.
    pub fn terminate(&mut self, host: HostId) {
        self.note_on(host, "is asked to leave");
        if let Some(Actor::Replica(replica)) = self.hosts[host.0].actor.as_deref_mut() {
            replica.node.leave();
            self.wake_soon(host);
        }
    }

    pub(super) fn end(&mut self, id: HostId, closes: bool) {
        self.check_replica(id);
        self.unmount(id);
        if let Some(counters) =
            self.hosts[id.0].replica().and_then(|replica| replica.node.counters())
        {
            counters.iter().for_each(|(name, count)| *self.marks.entry(name).or_default() += count);
        }
        let host = &mut self.hosts[id.0];
        (host.actor, host.is_paused) = (None, false);
        for link in host.streams.keys().copied().filter(|_| closes).collect::<Vec<_>>() {
            self.close(id, link);
        }
        self.release_streams();
    }

    /// Stops scheduling a process. Its clock runs on.
    pub fn pause(&mut self, host: HostId) {
        self.note_on(host, "is paused");
        self.hosts[host.0].is_paused = true;
    }

    /// Undoes [`World::pause`].
    pub fn resume(&mut self, host: HostId) {
        if std::mem::take(&mut self.hosts[host.0].is_paused) {
            self.note_on(host, "resumes");
            self.release_streams();
            self.wake_soon(host);
        }
    }

    /// Sets a host's clock to run at `rate_percent`, after a jump that may be backwards.
    pub fn skew_clock(&mut self, host: HostId, rate_percent: u32, jump_ms: i64) {
        self.note_on(
            host,
            format_args!("has its clock jump {jump_ms} ms and run at {rate_percent} %"),
        );
        self.hosts[host.0].clock.skew(self.now, rate_percent, jump_ms);
        self.wake_soon(host);
    }

    /// Holds up everything from one host to another.
    pub fn cut(&mut self, from: HostId, to: HostId) {
        self.note_on(from, format!("cannot send to {}", self.hosts[to.0].name));
        self.network.cuts.insert((from, to));
    }

    /// Cuts both ways between each of one side and each of the other.
    pub fn partition(&mut self, one: &[HostId], other: &[HostId]) {
        let names = |side: &[HostId]| {
            side.iter().map(|host| &self.hosts[host.0].name[..]).collect::<Vec<_>>().join(" ")
        };
        self.note(format!("partition: {} | {}", names(one), names(other)));
        for (&a, &b) in
            one.iter().flat_map(|a| other.iter().map(move |b| (a, b))).filter(|(a, b)| a != b)
        {
            self.network.cuts.extend([(a, b), (b, a)]);
        }
    }

    /// Delays all that a host sends.
    pub fn delay(&mut self, host: HostId, by: Duration) {
        self.note_on(host, format_args!("is delayed by {by:?}"));
        self.network.delays.insert(host, by);
    }

    /// Delays what one host sends to another.
    pub fn lag(&mut self, from: HostId, to: HostId, by: Duration) {
        self.network.lags.insert((from, to), by);
    }

    /// Sends whoever dials one seat to another.
    pub fn detour(&mut self, from_seat: usize, to_seat: usize) {
        let [from, to] = [from_seat, to_seat].map(|seat| self.seat(seat).address.to_string());
        self.note(format_args!("dials to {from} reach {to}"));
        self.network.detours.insert(from, to);
    }

    /// Lets a host's short frames pass, and resets a connection at a longer one.
    pub fn limit_frames(&mut self, host: HostId, bytes_max: usize) {
        self.note_on(host, format_args!("loses frames over {bytes_max} bytes"));
        self.network.frame_limits.insert(host, bytes_max);
    }

    /// Ends every cut, delay, detour and frame limit. What was held up arrives.
    pub fn heal(&mut self) {
        self.note("the network heals");
        self.network.cuts.clear();
        self.network.delays.clear();
        self.network.lags.clear();
        self.network.detours.clear();
        self.network.frame_limits.clear();
        self.release_streams();
    }

    /// Resets every connection between two hosts, losing what is on its way.
    pub fn reset(&mut self, one: HostId, other: HostId) {
        self.note_on(one, format!("loses its connections to {}", self.hosts[other.0].name));
        let between = self.network.connections.iter().filter(|(_, connection)| {
            [[one, other], [other, one]].contains(&connection.ends.map(|end| end.host))
        });
        for connection in between.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.sever(connection);
        }
    }

    /// Tampers with the next frame on one stream between two hosts. Returns whether there is one.
    pub fn tamper(&mut self, from: HostId, to: HostId, how: Tampering) -> bool {
        let leads_there = |(connection, side): &(u64, usize)| {
            self.network
                .connections
                .get(connection)
                .is_some_and(|connection| connection.ends[1 - side].host == to)
        };
        let chosen =
            self.hosts[from.0].streams.values().copied().filter(leads_there).choose(&mut self.rng);
        let Some(stream) = chosen.and_then(|id| self.network.stream(id)) else { return false };
        stream.tampering.get_or_insert((how, None));
        self.note_on(from, format!("suffers {how:?} on its way to {}", self.hosts[to.0].name));
        true
    }

    /// A running replica's arena, to read or alter.
    pub fn host_memory(&self, host: HostId) -> Option<RefMut<'_, Vec<u8>>> {
        self.hosts[host.0].replica().map(|replica| replica.memory.bytes())
    }

    /// How often a replica has scrubbed without finding damage.
    pub(crate) fn clean_scrubs(&self, host: HostId) -> Option<u64> {
        self.hosts[host.0].replica()?.spy.look(|seen| seen.scrubs)
    }
}
