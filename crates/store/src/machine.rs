//! What a replica needs from the state that it replicates.

/// Host memory no longer holds what was sealed into it.
///
/// The replica answers from nothing altered: it stops using the machine until it has been
/// repaired by a transfer from a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("host memory was altered or refused")]
pub struct Damaged;

/// Whether a transfer has more to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The receiver must ask again.
    Partial,
    /// With this chunk the receiver holds exactly the donor's present state.
    Complete,
}

/// How much a state machine holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The number of entries.
    pub entries: u64,
    /// The bytes that count against its capacity.
    pub used_bytes: u64,
}

impl Usage {
    /// This many entries, which count as this many bytes.
    pub fn new(entries: u64, used_bytes: u64) -> Self {
        Self { entries, used_bytes }
    }
}

/// A deterministic state machine that can be copied while it runs.
///
/// A transfer is a loop: the receiver gives its [`cursor`](Self::cursor), a donor
/// [`export`](Self::export)s a chunk for it, and the receiver [`import`](Self::import)s that.
/// Donors apply commands between chunks and keep nothing about the receiver. Each chunk may come
/// from another donor, which has applied at least what the receiver and all earlier donors had.
/// From the first chunk, or from [`Damaged`], until a chunk that is [`Progress::Complete`], the
/// receiver gets only `cursor` and `import`.
///
/// A reply may have 8 MiB, and the client gets an error in place of a longer one.
pub trait StateMachine {
    /// Applies a client's command, which may be any bytes, and appends the reply.
    ///
    /// The client may touch only keys that start with `scope`. Every replica must reach the same
    /// state and reply. After [`Damaged`] the command may be applied in part, which the transfer
    /// that follows puts right.
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged>;

    /// Appends the answer to a client's query, which may be any bytes. It changes no replicated state.
    fn query(&mut self, query: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged>;

    /// Says what this copy already holds.
    fn cursor(&self) -> Vec<u8>;

    /// Appends about `budget_bytes` of what the copy at `cursor` lacks.
    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged>;

    /// Takes in a chunk that was exported for the present cursor.
    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged>;

    /// The cursor of a copy that has imported `chunk`, for a machine that is kept on disk.
    #[doc(hidden)]
    fn cursor_after(&self, _chunk: &[u8]) -> Vec<u8> {
        Vec::new()
    }

    /// The machine as registers, for a protocol that orders each key on its own.
    #[doc(hidden)]
    fn registers(&mut self) -> Option<&mut dyn recipe_wire::registers::Registers> {
        None
    }

    /// The Unix milliseconds at which the replica in `seat` should next report its clock. Copies
    /// need not agree on this, and it may be asked at any time.
    #[doc(hidden)]
    fn alarm(&self, _seat: usize) -> Option<u64> {
        None
    }

    /// Takes the clock reading of one of `seats` seats. Every replica applies it, like a command.
    #[doc(hidden)]
    fn clock_reported(
        &mut self,
        _seat: usize,
        _seats: usize,
        _unix_ms: u64,
    ) -> Result<(), Damaged> {
        Ok(())
    }

    /// Checks about `budget_bytes` more of the state that lies in host memory.
    fn scrub(&mut self, _budget_bytes: usize) -> Result<(), Damaged> {
        Ok(())
    }

    /// Says how much this copy holds, for status reports. It may be asked at any time.
    fn usage(&self) -> Usage {
        Usage::default()
    }
}
