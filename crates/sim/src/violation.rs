/// A broken promise.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    /// No order of one key's operations explains their answers.
    #[error("the history is not linearizable:\n{0}")]
    NotLinearizable(String),
    /// The checker gave up, which proves nothing.
    #[error("the linearizability of key {0} could not be decided in time")]
    Undecided(u64),
    /// A client was given bytes that nobody wrote.
    #[error("a client got a corrupt answer: {0}")]
    Corrupt(String),
    /// A replica applied one write twice.
    #[error("a write was applied twice: {0}")]
    AppliedTwice(String),
    /// A write took effect although its client was told that it had not.
    #[error("a write was applied after being reported as not applied: {0}")]
    AppliedAfterRefusal(String),
    /// A link went on after a frame that its other end did not send at that point.
    #[error("a forged frame was accepted: {0}")]
    ForgeryAccepted(String),
    /// A key or value left the TEE in the clear.
    #[error("plaintext in {0}")]
    Plaintext(&'static str),
    /// A replica's queues outgrew their bound.
    #[error("a replica holds {0} bytes of log and requests")]
    Unbounded(u64),
    /// Replicas ended with different states.
    #[error("the replicas' states differ")]
    Diverged,
    /// The cluster did not recover once the faults had stopped.
    #[error("no progress: {0}")]
    NoProgress(&'static str),
    /// Trusted code panicked.
    #[error("panic: {0}")]
    Panic(String),
}
