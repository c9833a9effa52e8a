//! One replicated state and the protocol that orders its commands.
//!
//! A replica runs two groups: the council, which is always Raft over the roster, and the data.

mod lease;
mod requests;
mod stage;
mod storage;
mod transfer;

use std::time::Duration;

use recipe_protocols::{Decree, Host, Outlook, Position, Protocol, Request, View};
use recipe_session::message::Setback;
use recipe_store::{Damaged, Progress};
use recipe_trust::Refusal;
use recipe_wire::guard::Guard;
use recipe_wire::registers::Registers;
use recipe_wire::{Incarnation, Malformed, Verified};

use self::lease::Lease;
pub use self::lease::granter_term;
use self::requests::Requests;
pub use self::requests::{Outcome, commands};
use self::stage::Stage;
use self::storage::Storage;
use self::transfer::Transfer;
use crate::counters::{Count, Counters};
use crate::peers::{Surroundings, channel};
use crate::{Limits, Setup};

/// A batch is handed to the protocol at the end of the turn, or at this size.
const BATCH_BYTES: usize = 512 << 10;

/// A state that a group can replicate. The methods are those of [`recipe_store::StateMachine`].
pub trait Replicated {
    /// `reply` comes empty.
    fn apply(
        &mut self,
        command: &[u8],
        reply: &mut Vec<u8>,
        counters: &mut Counters,
    ) -> Result<(), Damaged>;
    fn cursor(&self) -> Vec<u8>;
    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged>;
    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged>;

    fn registers(&mut self) -> Option<&mut dyn Registers> {
        None
    }
}

/// What passes between the data protocol and the council.
#[derive(Default)]
pub struct Petition {
    pub is_arbiter: bool,
    /// With the epoch of the view that it was made in.
    pub decree: Option<(Decree, u64)>,
    pub has_appeal: bool,
    pub must_retire: bool,
}

/// `W` says who waits for a request, and comes back with its outcome.
pub struct Group<S, W> {
    protocol: Box<dyn Protocol>,
    copy: Copy<S, W>,
}

/// This replica's copy of the state, and the requests that wait on it.
struct Copy<S, W> {
    state: S,
    me: Incarnation,
    channel: u8,
    timeout: Duration,
    limits: Limits,
    position: Position,
    /// The last replica known to take writes.
    leader: Option<Incarnation>,
    /// While there is one, the state is not whole and answers nothing.
    transfer: Option<Transfer>,
    /// Bytes applied since a chunk was last donated, which the next must outrun.
    churn_bytes: usize,
    donated: Duration,
    /// The epoch of the view that the protocol has.
    epoch: u64,
    petition: Petition,
    lease: Lease,
    requests: Requests<W>,
    reply: Vec<u8>,
    storage: Option<Storage>,
}

impl<S: Replicated, W> Group<S, W> {
    pub fn new(
        protocol: Box<dyn Protocol>,
        state: S,
        position: Position,
        channel: u8,
        setup: &Setup,
        limits: Limits,
    ) -> Self {
        let copy = Copy {
            state,
            me: setup.me,
            channel,
            timeout: setup.timeout,
            limits,
            position,
            leader: None,
            transfer: None,
            epoch: 0,
            petition: Petition::default(),
            lease: Lease::new(Duration::ZERO, 0),
            churn_bytes: 0,
            donated: Duration::ZERO,
            requests: Requests::new(setup.me, 2 * setup.timeout),
            reply: Vec::new(),
            storage: None,
        };
        Self { protocol, copy }
    }

    pub fn with_leases(mut self, granter_term: Duration, drift_percent: u32) -> Self {
        self.copy.lease = Lease::new(granter_term, drift_percent);
        self
    }

    /// For a newcomer to a recovered cluster, whose state at position zero was not empty.
    pub fn start_with_a_copy(&mut self) {
        self.copy.start_transfer(Position::default());
    }

    pub fn watch_clock(&mut self, now: Duration) {
        self.copy.lease.watch_clock(now);
    }

    pub fn holds_lease(&self, now: Duration) -> bool {
        self.is_whole() && self.copy.lease.holds(now, self.outlook().tenure)
    }

    /// Any read that a quorum confirms renews the lease.
    pub fn renew_lease(&mut self, now: Duration, waiter: W) {
        if self.copy.lease.needs_renewal(now) {
            self.read(now, waiter, 0);
        }
    }

    /// The state, whole or not.
    pub fn state(&self) -> &S {
        &self.copy.state
    }

    pub fn position(&self) -> Position {
        self.copy.position
    }

    pub fn is_whole(&self) -> bool {
        self.copy.transfer.is_none()
    }

    pub fn outlook(&self) -> Outlook {
        self.protocol.outlook()
    }

    pub fn held_bytes(&self) -> usize {
        self.outlook().held_bytes + self.copy.requests.held_bytes()
    }

    /// Runs `look` on a whole state, and starts a repair if it meets damage.
    pub fn inspect<T>(
        &mut self,
        counters: &mut Counters,
        look: impl FnOnce(&mut S) -> Result<T, Damaged>,
    ) -> Option<T> {
        if !self.is_whole() {
            return None;
        }
        look(&mut self.copy.state).inspect_err(|Damaged| self.copy.repair(counters)).ok()
    }

    fn has_room(&self) -> bool {
        self.is_whole() && self.copy.requests.held_bytes() < self.copy.limits.pending_bytes_max
    }

    /// Adds the command that `write` appends to the open batch.
    pub fn write(
        &mut self,
        waiter: W,
        around: &mut Surroundings<'_>,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        if !self.has_room() {
            return self.copy.requests.fail(waiter, Setback::Declined(Refusal::Busy));
        }
        if self.copy.requests.add_write(around.now, waiter, write) >= BATCH_BYTES {
            self.submit(around);
        }
    }

    /// Hands a request to a protocol that orders each key on its own.
    pub fn coordinate(&mut self, waiter: W, request: Request<'_>, around: &mut Surroundings<'_>) {
        if !self.has_room() {
            return self.copy.requests.fail(waiter, Setback::Declined(Refusal::Busy));
        }
        let ticket = self.copy.requests.add_alone(around.now, waiter, request.body.len());
        if self
            .protocol
            .coordinate(ticket, request, &mut Stage { copy: &mut self.copy, around })
            .is_err()
        {
            self.copy.requests.decline(ticket..ticket + 1);
        }
    }

    /// Waits until the state reflects every write that was acknowledged before now.
    pub fn read(&mut self, now: Duration, waiter: W, bytes: usize) {
        if !self.has_room() {
            return self.copy.requests.fail(waiter, Setback::Declined(Refusal::Busy));
        }
        self.copy.requests.add_read(now, waiter, bytes);
    }

    pub fn next_outcome(&mut self) -> Option<(W, Outcome)> {
        self.copy.requests.next_outcome()
    }

    /// Handles a message on this group's channel or on that of its transfers.
    pub fn receive(
        &mut self,
        from: Incarnation,
        channel: u8,
        message: Verified<'_>,
        around: &mut Surroundings<'_>,
    ) -> Result<(), Malformed> {
        if channel == self.copy.channel + channel::TRANSFER {
            return self.copy.on_transfer_message(from, &message, &mut *self.protocol, around);
        }
        self.protocol.receive(from, message, &mut Stage { copy: &mut self.copy, around });
        Ok(())
    }

    pub fn link_reset(&mut self, peer: Incarnation, around: &mut Surroundings<'_>) {
        if let Some(transfer) = &mut self.copy.transfer {
            transfer.give_up_on(peer, around.now);
        }
        self.protocol.link_reset(peer, &mut Stage { copy: &mut self.copy, around });
    }

    pub fn reconfigure(&mut self, view: &View, around: &mut Surroundings<'_>) {
        self.copy.epoch = view.epoch;
        self.protocol.reconfigure(view, &mut Stage { copy: &mut self.copy, around });
    }

    pub fn petition(&mut self) -> &mut Petition {
        &mut self.copy.petition
    }

    pub fn complain(&mut self, around: &mut Surroundings<'_>) {
        self.protocol.stalled(&mut Stage { copy: &mut self.copy, around });
    }

    pub fn hand_over(&mut self) {
        self.protocol.hand_over();
    }

    /// Hands the protocol all that this turn gathered: one batch of writes and one of reads.
    pub fn turn(&mut self, around: &mut Surroundings<'_>) -> Duration {
        self.submit(around);
        let host = &mut Stage { copy: &mut self.copy, around };
        match host.copy.requests.take_reads() {
            Some(ticket) if Guard::ReadQuorum.holds() => {
                host.copy.lease.ask(ticket, host.around.now, self.protocol.outlook().tenure);
                self.protocol.read(ticket, host);
            }
            Some(ticket) => host.confirm_reads(ticket, 0),
            None => {}
        }
        if host.copy.requests.expire(host.now()) {
            host.around.counters.add(Count::RequestsStalled);
        }
        let leader = self.protocol.outlook().writes;
        if leader.is_some() && std::mem::replace(&mut host.copy.leader, leader) != leader {
            host.copy.requests.forgive();
        }
        if host.copy.requests.take_complaint(host.now()) {
            self.protocol.stalled(host);
        }
        let deadline = self.protocol.turn(host);
        self.copy.requests.release_reads(self.copy.position.index);
        deadline.min(self.copy.fetch(around))
    }

    fn submit(&mut self, around: &mut Surroundings<'_>) {
        if let Some((batch, tickets)) = self.copy.requests.take_batch()
            && self.protocol.submit(batch, &mut Stage { copy: &mut self.copy, around }).is_err()
        {
            self.copy.requests.decline(tickets);
        }
    }
}

impl<S: Replicated, W> Copy<S, W> {
    fn apply(&mut self, batch: &[u8], counters: &mut Counters) -> Result<(), Damaged> {
        let (origin, commands) = commands(batch);
        for (ticket, command) in commands {
            self.reply.clear();
            self.state.apply(command, &mut self.reply, counters)?;
            if origin == Some(self.me) {
                self.requests.answer(ticket, &self.reply);
            }
        }
        Ok(())
    }

    fn repair(&mut self, counters: &mut Counters) {
        tracing::error!("host memory was altered; repairing from a peer");
        counters.add(Count::IntegrityViolations);
        self.start_transfer(self.position);
    }

    fn start_transfer(&mut self, floor: Position) {
        self.transfer = Some(Transfer::new(floor));
        self.requests.interrupt();
    }
}
