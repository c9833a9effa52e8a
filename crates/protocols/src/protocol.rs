//! The contract between a protocol and the replica that runs it.

use std::time::Duration;

use recipe_wire::registers::{Registers, Sweeps};
use recipe_wire::{Incarnation, Verified};
use serde::{Deserialize, Serialize};

/// What a protocol knows when it starts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Setup {
    /// This replica.
    pub me: Incarnation,
    /// The cluster's first voters if this replica is one of them, and else empty.
    pub founders: Vec<Incarnation>,
    /// How long a peer may be silent before it is suspected.
    pub timeout: Duration,
    /// How much applied history may be kept for peers that lag.
    pub log_bytes_max: usize,
    /// How much may wait to be decided before further batches are refused.
    pub undecided_bytes_max: usize,
    /// For how long confirming a read is a promise to the lease holder. Zero without leases.
    #[doc(hidden)]
    pub lease_term: Duration,
    /// Whether an answer waits until a quorum has applied its batch and written it to disk.
    #[doc(hidden)]
    pub is_durable: bool,
}

impl Setup {
    #[doc(hidden)]
    pub fn new(
        me: Incarnation,
        founders: Vec<Incarnation>,
        timeout: Duration,
        log_bytes_max: usize,
    ) -> Self {
        Self {
            me,
            founders,
            timeout,
            log_bytes_max,
            undecided_bytes_max: 32 << 20,
            lease_term: Duration::ZERO,
            is_durable: false,
        }
    }
}

/// Who takes part, as decided by consensus. Every replica sees views in rising order of epoch,
/// though not at the same time and not necessarily all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct View {
    /// Rises with each change.
    pub epoch: u64,
    /// Those who make up quorums. They change again only after a majority has
    /// [`settled`](Outlook::settled), and a voter that was dropped stays reachable until then.
    pub voters: Vec<Incarnation>,
    /// Those who are catching up. One becomes a voter only after a read of its own was confirmed.
    pub shadows: Vec<Incarnation>,
    /// The epoch at which the voters last changed.
    pub voters_since: u64,
    /// The voters before that change, until a majority has settled. Empty from then on.
    pub outgoing: Vec<Incarnation>,
    /// The protocol's latest decree.
    pub decree: Decree,
}

impl View {
    /// Every replica in the view, once each.
    pub fn members(&self) -> impl Iterator<Item = Incarnation> {
        let dropped = self.outgoing.iter().filter(|voter| !self.voters.contains(voter));
        self.voters.iter().chain(&self.shadows).chain(dropped).copied()
    }

    /// Whether those who `agree` are a majority of the voters, and of the outgoing ones if any.
    pub fn is_quorum(&self, agree: impl Fn(Incarnation) -> bool) -> bool {
        let is_majority = |voters: &[Incarnation]| {
            2 * voters.iter().filter(|&&voter| agree(voter)).count() > voters.len()
        };
        is_majority(&self.voters) && (self.outgoing.is_empty() || is_majority(&self.outgoing))
    }
}

/// A value that consensus decides for a protocol that cannot decide it alone.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Decree {
    /// Counts from one. Each number is decided once.
    pub number: u64,
    /// Means what the protocol makes of it.
    pub text: Vec<u8>,
}

/// A place in the order of batches.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Position {
    /// Rises with each batch. The empty state is at zero.
    pub index: u64,
    /// Tells the decided batch from its rivals for the index, if the protocol has any.
    pub term: u64,
}

/// A protocol's present state, as far as others need it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Outlook {
    /// One word for people, such as `leader`.
    pub role: &'static str,
    /// Where writes need no forwarding. `None` while none can be taken.
    pub writes: Option<Incarnation>,
    /// Where reads need no forwarding. `None` while none can be taken.
    pub reads: Option<Incarnation>,
    /// The newest view whose voters alone make up the protocol's quorums.
    pub settled: u64,
    /// How much memory its batches take, decided or not.
    pub held_bytes: usize,
    /// Whether this replica takes its full part. One that does not is shown as unhealthy.
    pub is_active: bool,
    /// What the protocol orders. It never changes.
    #[doc(hidden)]
    pub order: Order,
    /// Set while this replica applies each batch before any other does, and its confirmed reads
    /// earn it promises. The number changes whenever earlier promises stop counting.
    #[doc(hidden)]
    pub tenure: Option<u64>,
}

impl Outlook {
    /// An active replica that knows of nobody who takes requests, and has settled in no view.
    pub fn new(role: &'static str) -> Self {
        Self {
            role,
            writes: None,
            reads: None,
            settled: 0,
            held_bytes: 0,
            is_active: true,
            order: Order::Total,
            tenure: None,
        }
    }
}

/// What a protocol orders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// All batches, through [`Protocol::submit`]. It can replicate any state machine.
    Total,
    /// The writes to each key, through [`Protocol::coordinate`]. It has no client table.
    PerKey,
}

/// A client's key-value request, whose credential allows it.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// Whether the body is commands rather than queries.
    pub is_write: bool,
    /// The operations, unchecked.
    pub body: &'a [u8],
    /// What every key must start with.
    pub scope: &'a [u8],
}

/// The protocol did not take the batch, and never will apply it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the protocol did not take the batch")]
pub struct Unavailable;

/// What a protocol may ask of its replica.
///
/// Only Recipe implements it, and it may gain methods. Test a protocol with the conformance suite.
pub trait Host {
    /// The host's clock, which may lie. It serves progress, never safety.
    fn now(&self) -> Duration;

    /// Sends `peer` the message that `write` appends. Without a link it is lost, and a replica has
    /// none to itself.
    fn send(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>));

    /// Whether a link to `peer` is up.
    fn is_linked(&self, peer: Incarnation) -> bool;

    /// Whether so much waits for `peer` that bulk data must be held back.
    fn is_congested(&self, peer: Incarnation) -> bool;

    /// The position that the state has reached, or `None` while it is being copied or repaired.
    ///
    /// A replica without a whole state must not help to decide further batches, or one crash
    /// could take the last whole copy.
    fn applied(&self) -> Option<Position>;

    /// Applies the next decided batch. One that the state already reflects is skipped, and an
    /// empty one only moves the position.
    fn apply(&mut self, position: Position, batch: &[u8]);

    /// Lets the reads up to `ticket` be answered once the state has reached `index`.
    fn confirm_reads(&mut self, ticket: u64, index: u64);

    /// Starts to copy a state at or past `position`, from whichever peers have one, unless a copy is under way.
    fn catch_up(&mut self, position: Position);

    /// Says that this replica's open batches and reads may be lost, so their clients should retry.
    fn interrupt(&mut self);

    /// Whether it falls to this replica to propose decrees. Most of the time exactly one thinks so.
    fn is_arbiter(&self) -> bool;

    /// Asks consensus for a decree, which shows in a later [`View`] if its number was the next and
    /// the voters have not changed meanwhile.
    fn propose(&mut self, decree: Decree);

    /// Asks for another arbiter, because this one has left the protocol stuck for long.
    fn appeal(&mut self);

    /// The keys of a protocol that orders [`Order::PerKey`].
    #[doc(hidden)]
    fn registers(&mut self) -> &mut dyn Registers;

    /// Whether a client still waits for a request that is being coordinated.
    #[doc(hidden)]
    fn is_awaited(&self, ticket: u64) -> bool;

    /// Ends such a request with its reply, or with `None` if it has had no effect.
    #[doc(hidden)]
    fn finish(&mut self, ticket: u64, reply: Option<&[u8]>);

    /// Logs this turn's changes to the registers.
    #[doc(hidden)]
    fn log(&mut self, _changes: &[u8], _sweeps: &Sweeps) {}

    /// Sends a message that vouches for the registers, once all that this turn logs is on disk.
    #[doc(hidden)]
    fn vouch(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>)) {
        self.send(peer, write);
    }

    /// At least the counter of every stamp that the registers were recovered with.
    #[doc(hidden)]
    fn recovered_clock(&mut self) -> u64 {
        0
    }

    /// Notes that registers were found destroyed.
    #[doc(hidden)]
    fn report_damage(&mut self);

    /// Ends this incarnation, whose registers cannot be repaired.
    #[doc(hidden)]
    fn retire(&mut self);
}

/// A replication protocol for replicas that fail only by crashing, and never come back.
///
/// Messages from each peer arrive in order, once and without gaps, between link resets.
pub trait Protocol {
    /// Orders `batch`, so that every replica applies it at most once. Any replica may be asked.
    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable>;

    /// Finds an index that covers every batch applied anywhere before this call, and gives it to
    /// [`Host::confirm_reads`]. Tickets rise.
    fn read(&mut self, ticket: u64, host: &mut dyn Host);

    /// Handles a peer's message.
    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host);

    /// The link to `peer` went down or came up. Earlier messages in either direction may be lost.
    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host);

    /// Moves towards `view`.
    fn reconfigure(&mut self, view: &View, host: &mut dyn Host);

    /// Runs timers and sends what has gathered. Returns when it next needs a turn.
    fn turn(&mut self, host: &mut dyn Host) -> Duration;

    /// The present state.
    fn outlook(&self) -> Outlook;

    /// Takes a request, in a protocol that orders [`Order::PerKey`].
    #[doc(hidden)]
    fn coordinate(
        &mut self,
        _ticket: u64,
        _request: Request<'_>,
        _host: &mut dyn Host,
    ) -> Result<(), Unavailable> {
        Err(Unavailable)
    }

    /// A peer's state reflects `position`, and it waits for this replica's to do so too.
    fn decided(&mut self, _position: Position) {}

    /// This replica's writes, or its reads, have done nothing but fail for a while, whatever heartbeats say.
    fn stalled(&mut self, _host: &mut dyn Host) {}

    /// This replica is about to stop, and should pass on any special role.
    fn hand_over(&mut self) {}
}
