//! Multi-writer ABD (Attiya, Bar-Noy and Dolev, JACM 1995; Lynch and Shvartsman, FTCS 1997).
//!
//! Each key is a register, and any replica coordinates. A write asks a quorum for the highest
//! stamp, then stores under a higher one. A read asks a quorum, and writes back unless a quorum
//! already holds the newest value. All operations of a request share these rounds. Deleting a key
//! that a quorum agrees is absent is only a read.
//!
//! While the voters change, a quorum is a majority of both the old and the new. Every request
//! names its epoch, and a replica that knows a later one ignores it. That fences the old quorum,
//! after which each new voter pulls from it; see [`pull`].

mod acceptor;
mod message;
mod operation;
mod pull;
mod query;
mod sweep;

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_wire::guard::Guard;
use recipe_wire::kv::Item;
use recipe_wire::registers::{Change, Registers, Stamp};
use recipe_wire::{Incarnation, Malformed, Verified, decode, encode_into};

use self::message::{Ask, Message, RoundId, Tell};
use self::operation::{Job, Operation};
use self::pull::Pulls;
use self::sweep::Sweep;
use crate::{Host, Order, Outlook, Protocol, Request, Setup, Unavailable, View};

/// How many requests one replica coordinates at a time.
const OPERATIONS_MAX: usize = 128;

/// Some of a view's members, as bits in the order of [`View::members`].
type Set = u64;

/// What this replica knows, both as coordinator and as acceptor.
#[derive(Hash)]
struct Site {
    me: Incarnation,
    view: View,
    members: Vec<Incarnation>,
    /// The voters and the outgoing voters.
    quorums: [Set; 2],
    /// The latest epoch heard of. Requests of earlier ones are ignored.
    fence: u64,
    /// At least the counter of every stamp that was stored here.
    clock: u64,
    last_id: u64,
    /// What this turn did to the registers, if they are kept on disk.
    changes: Option<Vec<u8>>,
}

impl Site {
    fn set_of(&self, members: &[Incarnation]) -> Set {
        (0..)
            .zip(&self.members)
            .fold(0, |set, (bit, member)| set | Set::from(members.contains(member)) << bit)
    }

    fn bit(&self, member: Incarnation) -> Set {
        self.set_of(&[member])
    }

    /// This replica's own vote, which it loses while it knows its view to be outdated.
    fn own_vote(&self) -> Set {
        if self.fence == self.view.epoch { self.bit(self.me) } else { 0 }
    }

    fn is_quorum(&self, set: Set) -> bool {
        self.quorums.iter().all(|&all| all == 0 || 2 * (set & all).count_ones() > all.count_ones())
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// The low byte is the writer's, so that the counter can serve as a version.
    fn next_stamp(&mut self) -> Stamp {
        self.clock = ((self.clock >> 8) + 1) << 8 | self.me.0 & 0xff;
        Stamp { counter: self.clock, writer: self.me.0 }
    }

    /// Returns whether the register now holds `stamp` or a later one, and can show it.
    fn merge(
        &mut self,
        key: &[u8],
        stamp: Stamp,
        value: Option<&[u8]>,
        registers: &mut dyn Registers,
    ) -> bool {
        self.clock = self.clock.max(stamp.counter);
        if self.changes.is_some() && registers.needs(key, stamp) {
            self.log(Change::Merge(key, stamp, value));
        }
        registers.merge(key, stamp, value).is_ok()
    }

    fn log(&mut self, change: Change<'_>) {
        if let Some(changes) = &mut self.changes {
            change.encode(changes);
        }
    }

    fn ask(&self, to: Incarnation, id: RoundId, ask: Ask<'_>, host: &mut dyn Host) {
        send(to, &Message::Ask { epoch: self.view.epoch, id, ask }, host);
    }
}

fn send(to: Incarnation, message: &Message<'_>, host: &mut dyn Host) {
    host.send(to, &mut |out| encode_into(message, out));
}

fn vouch(to: Incarnation, message: &Message<'_>, host: &mut dyn Host) {
    host.vouch(to, &mut |out| encode_into(message, out));
}

/// Registers replicated by quorums, without a leader or a common order.
#[derive(Hash)]
pub struct Abd {
    site: Site,
    timeout: Duration,
    operations: BTreeMap<u64, Operation>,
    pulls: Pulls,
    sweep: Sweep,
    outlook: Outlook,
    is_leaving: bool,
}

impl Abd {
    /// Starts with empty registers.
    pub fn new(setup: Setup) -> Self {
        let mut outlook = Outlook::new("peer");
        outlook.order = Order::PerKey;
        Self {
            site: Site {
                me: setup.me,
                view: View::default(),
                members: Vec::new(),
                quorums: [0; 2],
                fence: 0,
                clock: 0,
                last_id: 0,
                changes: setup.is_durable.then(Vec::new),
            },
            timeout: setup.timeout,
            operations: BTreeMap::new(),
            pulls: Pulls::new(!setup.founders.is_empty()),
            sweep: Sweep::default(),
            outlook,
            is_leaving: false,
        }
    }

    fn begin(&mut self, job: Job, host: &mut dyn Host) -> Result<(), Unavailable> {
        if self.operations.len() >= OPERATIONS_MAX || self.site.own_vote() == 0 {
            return Err(Unavailable);
        }
        let id = self.site.next_id();
        self.operations.insert(id, Operation::begin(id, job, &mut self.site, host));
        Ok(())
    }

    fn handle(
        &mut self,
        from: Incarnation,
        message: &[u8],
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        match decode(message)? {
            Message::Ask { epoch, id, ask } => self.accept(from, epoch, id, ask, host),
            Message::Tell { id, clock, tell } => {
                if Guard::StampOrder.holds() {
                    self.site.clock = self.site.clock.max(clock);
                }
                if let Tell::Listing { sweeps, .. } = &tell {
                    self.sweep.learn(sweeps);
                }
                match self.operations.get_mut(&id.operation) {
                    Some(operation) => operation.receive(from, id, tell, &mut self.site, host),
                    None => self.pulls.receive(from, id, tell, &mut self.site, host),
                }
            }
            Message::Sweep(message) => {
                if let sweep::Message::Bury { .. } = message {
                    self.pulls.forget_answers();
                }
                self.sweep.receive(from, message, &mut self.site, host)
            }
        }
    }

    fn look_out(&mut self, host: &dyn Host) {
        let site = &self.site;
        let linked: Vec<_> =
            site.members.iter().copied().filter(|&member| host.is_linked(member)).collect();
        let is_able =
            site.own_vote() != 0 && site.is_quorum(site.set_of(&linked) | site.own_vote());
        let here = (is_able && self.pulls.is_filled() && !self.is_leaving).then_some(site.me);
        (self.outlook.writes, self.outlook.reads) = (here, here);
        self.outlook.is_active =
            if self.is_leaving { !self.operations.is_empty() } else { self.pulls.is_sound() };
        self.outlook.held_bytes = self.operations.values().map(Operation::bytes).sum();
        if self.pulls.has_settled() {
            self.outlook.settled = site.view.epoch;
        }
    }
}

impl Protocol for Abd {
    fn submit(&mut self, _: Vec<u8>, _: &mut dyn Host) -> Result<(), Unavailable> {
        Err(Unavailable)
    }

    fn coordinate(
        &mut self,
        ticket: u64,
        request: Request<'_>,
        host: &mut dyn Host,
    ) -> Result<(), Unavailable> {
        self.begin(Job::new(ticket, request), host)
    }

    /// A round without keys. It leaves a quorum fenced at this epoch.
    fn read(&mut self, ticket: u64, host: &mut dyn Host) {
        // Without room the read is lost, and is made again when it is overdue.
        let _ = self.begin(Job::Barrier(ticket), host);
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        // Attested peers send nothing malformed, and a message that is dropped is merely lost.
        let _ = self.handle(from, &message, host);
    }

    fn link_reset(&mut self, peer: Incarnation, _: &mut dyn Host) {
        let bit = self.site.bit(peer);
        self.operations.values_mut().for_each(|operation| operation.ask_again(bit));
        self.pulls.link_reset(peer);
    }

    fn reconfigure(&mut self, view: &View, host: &mut dyn Host) {
        let site = &mut self.site;
        site.clock = site.clock.max(host.recovered_clock());
        self.pulls.follow(&site.view, view, site.me);
        (site.view, site.members, site.fence) =
            (view.clone(), view.members().collect(), site.fence.max(view.epoch));
        site.quorums = [site.set_of(&view.voters), site.set_of(&view.outgoing)];
        self.operations.retain(|_, operation| operation.carry_over(site, host));
        self.sweep.abandon();
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        let site = &mut self.site;
        self.operations.retain(|_, operation| operation.advance(site, host));
        let oldest = self.operations.keys().next().copied();
        let swept =
            self.sweep.turn(oldest, self.timeout, site, host, || self.pulls.forget_answers());
        let pulled = self.pulls.turn(self.timeout, site, host);
        if let Some(changes) = &mut site.changes
            && (self.sweep.take_news() | !changes.is_empty())
        {
            host.log(changes, self.sweep.record(site.clock));
            changes.clear();
        }
        self.look_out(host);
        swept.min(pulled)
    }

    fn outlook(&self) -> Outlook {
        self.outlook
    }

    fn hand_over(&mut self) {
        self.is_leaving = true;
    }
}
