//! State machines that are copied in one piece.

use std::fmt;

use crate::{Damaged, Progress, StateMachine};

const SNAPSHOT_BYTES_MAX: usize = 16 << 20;
/// Peers ask again every few milliseconds, and an oversized snapshot is costly to make.
const REFUSALS_PER_ATTEMPT: u32 = 100;

/// The first byte of a chunk.
const SNAPSHOT: u8 = 0;
const OVERSIZED: u8 = 1;

/// A deterministic state machine that lives in the TEE's memory and is copied in one piece.
///
/// `scope` is the prefix in the client's credential. It is for the machine to enforce. A reply may
/// have 8 MiB, and the client gets an error in place of a longer one.
pub trait SimpleMachine {
    /// Applies a client's command, which may be any bytes. Every replica must reach the same state
    /// and reply, so it must use no clock, no randomness and no hash map's order.
    fn apply(&mut self, command: &[u8], scope: &[u8]) -> Vec<u8>;

    /// Answers a client's query, which may be any bytes.
    fn query(&self, query: &[u8], scope: &[u8]) -> Vec<u8>;

    /// The whole state, in at most 16 MiB. Refuse any command that would make it larger.
    fn snapshot(&self) -> Vec<u8>;

    /// Replaces the whole state with an attested peer's [`snapshot`](Self::snapshot).
    fn restore(&mut self, snapshot: &[u8]);
}

/// A [`SimpleMachine`] as a [`StateMachine`].
///
/// While a snapshot is over 16 MiB the cluster still serves, but no replica can catch up by a copy,
/// and those that are asked for one log an error that names the limit.
pub struct Snapshotted<M> {
    machine: M,
    refusals_left: u32,
}

impl<M: SimpleMachine> Snapshotted<M> {
    /// Wraps `machine`.
    pub fn new(machine: M) -> Self {
        Self { machine, refusals_left: 0 }
    }

    fn bounded_snapshot(&mut self) -> Option<Vec<u8>> {
        if self.refusals_left > 0 {
            self.refusals_left -= 1;
            return None;
        }
        let snapshot = self.machine.snapshot();
        if snapshot.len() <= SNAPSHOT_BYTES_MAX {
            return Some(snapshot);
        }
        tracing::error!(
            "a peer cannot catch up: the snapshot has {} bytes, over the limit of {} MiB; shrink \
             the state, or implement StateMachine to copy it in chunks",
            snapshot.len(),
            SNAPSHOT_BYTES_MAX >> 20
        );
        self.refusals_left = REFUSALS_PER_ATTEMPT;
        None
    }
}

impl<M: SimpleMachine> StateMachine for Snapshotted<M> {
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        reply.extend(self.machine.apply(command, scope));
        Ok(())
    }

    fn query(&mut self, query: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        reply.extend(self.machine.query(query, scope));
        Ok(())
    }

    fn cursor(&self) -> Vec<u8> {
        Vec::new()
    }

    /// An error here would make the donor discard its own state, so the receiver gets it instead.
    fn export(&mut self, _: &[u8], _: usize, chunk: &mut Vec<u8>) -> Result<Progress, Damaged> {
        let Some(snapshot) = self.bounded_snapshot() else {
            chunk.push(OVERSIZED);
            return Ok(Progress::Partial);
        };
        chunk.push(SNAPSHOT);
        chunk.extend(snapshot);
        Ok(Progress::Complete)
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        let [SNAPSHOT, snapshot @ ..] = chunk else { return Err(Damaged) };
        self.machine.restore(snapshot);
        Ok(())
    }
}

/// Leaves out the state, so that it does not reach a log by accident.
impl<M> fmt::Debug for Snapshotted<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshotted").finish_non_exhaustive()
    }
}
