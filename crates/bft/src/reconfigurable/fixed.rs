//! The little that a protocol with fixed voters must do.

use crate::Incarnation;

/// Who runs one instance of a [`FixedProtocol`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Members {
    /// This replica, which is one of the voters.
    pub me: Incarnation,
    /// At least two, in the same order on every replica. The first is the best choice of leader.
    pub voters: Vec<Incarnation>,
}

/// A replicated log for a fixed set of voters, which fail only by crashing and never come back.
///
/// The log starts empty and is never trimmed: [`Reconfigurable`](crate::Reconfigurable) replaces
/// it before it grows long. Messages from each other voter arrive in order, once and without gaps,
/// between link resets. One that a voter sends to itself is dropped. A message may have 64 MiB.
pub trait FixedProtocol {
    /// Tries to get `entry` into the log, through the leader. It may be lost, but not repeated.
    fn propose(&mut self, entry: Vec<u8>);

    /// The entry at `index`, counted from zero, if this replica knows it to be decided.
    fn decided(&self, index: usize) -> Option<Vec<u8>>;

    /// Who takes proposals now, if anyone. Without leaders, that is this replica.
    fn leader(&self) -> Option<Incarnation>;

    /// Handles a voter's message.
    fn receive(&mut self, from: Incarnation, message: &[u8]);

    /// The link to `peer` went down or came up. Earlier messages in either direction may be lost.
    fn link_reset(&mut self, peer: Incarnation);

    /// Called ten times in each of the cluster's election timeouts, by a clock that may lie.
    fn tick(&mut self);

    /// Gives `send` each message that waits, with its receiver.
    fn flush(&mut self, send: &mut dyn FnMut(Incarnation, &[u8]));

    /// This replica's requests have done nothing but fail for a while, whatever heartbeats say.
    /// The leader's host may be passing heartbeats and dropping all else.
    fn stalled(&mut self) {}
}

/// The log of a lone voter, who needs nobody's consent.
pub(super) struct Alone {
    pub me: Incarnation,
    pub log: Vec<Vec<u8>>,
}

impl FixedProtocol for Alone {
    fn propose(&mut self, entry: Vec<u8>) {
        self.log.push(entry);
    }

    fn decided(&self, index: usize) -> Option<Vec<u8>> {
        self.log.get(index).cloned()
    }

    fn leader(&self) -> Option<Incarnation> {
        Some(self.me)
    }

    fn receive(&mut self, _: Incarnation, _: &[u8]) {}

    fn link_reset(&mut self, _: Incarnation) {}

    fn tick(&mut self) {}

    fn flush(&mut self, _: &mut dyn FnMut(Incarnation, &[u8])) {}
}
