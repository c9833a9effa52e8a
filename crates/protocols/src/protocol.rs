//! The contract between a protocol and the replica that runs it.

use std::time::Duration;

use recipe_wire::{Incarnation, Verified};
use serde::{Deserialize, Serialize};

/// What a protocol knows when it starts.
#[derive(Clone, Debug)]
pub struct Setup {
    /// This replica.
    pub me: Incarnation,
    /// The cluster's first voters if this replica is one of them, and else empty.
    pub founders: Vec<Incarnation>,
    /// How long a peer may be silent before it is suspected.
    pub timeout: Duration,
    /// How much applied history may be kept for peers that lag.
    pub log_bytes_max: usize,
}

/// Who takes part, as decided by consensus. Every replica sees views in rising order of epoch,
/// though not at the same time and not necessarily all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// Rises with each change.
    pub epoch: u64,
    /// Those who make up quorums. They change again only after a majority has
    /// [`settled`](Outlook::settled), and a voter that was dropped stays reachable until then.
    pub voters: Vec<Incarnation>,
    /// Those who are catching up. One becomes a voter only after a read of its own was confirmed.
    pub shadows: Vec<Incarnation>,
}

/// A place in the order of batches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// Rises with each batch. The empty state is at zero.
    pub index: u64,
    /// Tells the decided batch from its rivals for the index, if the protocol has any.
    pub term: u64,
}

/// A protocol's present state, as far as others need it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

/// The protocol did not take the batch, and never will apply it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unavailable;

/// What a protocol may ask of its replica.
pub trait Host {
    /// The host's clock, which may lie. It serves progress, never safety.
    fn now(&self) -> Duration;

    /// Sends `peer` the message that `write` appends. Without a link it is lost.
    fn send(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>));

    /// Whether a link to `peer` is up.
    fn is_linked(&self, peer: Incarnation) -> bool;

    /// Whether so much waits for `peer` that bulk data must be held back.
    fn is_congested(&self, peer: Incarnation) -> bool;

    /// The index that the state has reached, or `None` while it is being copied or repaired.
    ///
    /// A replica without a whole state must not help to decide further batches, or one crash
    /// could take the last whole copy.
    fn applied(&self) -> Option<u64>;

    /// Applies the next decided batch. One that the state already reflects is skipped, and an
    /// empty one only moves the position.
    fn apply(&mut self, position: Position, batch: &[u8]);

    /// Lets the reads up to `ticket` be answered once the state has reached `index`.
    fn confirm_reads(&mut self, ticket: u64, index: u64);

    /// Starts to copy a state at or past `position`, from whichever peers have one, unless a copy is under way.
    fn catch_up(&mut self, position: Position);

    /// Says that this replica's open batches and reads may be lost, so their clients should retry.
    fn interrupt(&mut self);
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

    /// A peer's state reflects `position`, and it waits for this replica's to do so too.
    fn decided(&mut self, _position: Position) {}

    /// This replica's writes, or its reads, have done nothing but fail for a while, whatever heartbeats say.
    fn stalled(&mut self, _host: &mut dyn Host) {}

    /// This replica is about to stop, and should pass on any special role.
    fn hand_over(&mut self) {}
}
