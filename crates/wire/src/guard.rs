//! Safety checks that a test may switch off, to show that the checkers notice their absence.
//!
//! Without the `sabotage` feature [`Guard::holds`] is the constant `true`.

#[cfg(all(feature = "sabotage", not(debug_assertions)))]
compile_error!("the `sabotage` feature removes safety checks and is refused in release builds");

/// One check that safety rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    /// A frame opens only under the next counter of its link.
    FrameCounter,
    /// A datagram link delivers only the segment whose turn has come.
    SegmentOrder,
    /// A read waits until a quorum confirms that the replica is current.
    ReadQuorum,
    /// The client table answers a retried write from memory.
    ClientTable,
    /// A value from host memory must match its trusted tag.
    ValueTag,
    /// A replica that takes a seat is a new voter, and the seat's earlier holder is shut out.
    Fencing,
    /// A record counts as kept only once the disk has synced it.
    Sync,
    /// ABD shows a value only once a quorum holds it.
    WriteBack,
    /// An ABD write takes a stamp above the clocks of a quorum.
    StampOrder,
    /// The chain's tail checks that its lineup is current before it serves a read.
    ChainEpoch,
    /// A new lineup starts from the best ledger among its members.
    BestLedger,
    /// The voters change again only once their last change has settled.
    OneChange,
    /// AllConcur delivers only a round that a majority confirms.
    RoundMajority,
}

#[cfg(feature = "sabotage")]
thread_local! {
    static REMOVED: std::cell::Cell<Option<Guard>> = const { std::cell::Cell::new(None) };
}

impl Guard {
    /// Whether the check is in force.
    #[inline(always)]
    pub fn holds(self) -> bool {
        #[cfg(feature = "sabotage")]
        return REMOVED.get() != Some(self);
        #[cfg(not(feature = "sabotage"))]
        true
    }

    /// Switches the check off for the rest of this thread's life.
    #[cfg(feature = "sabotage")]
    pub fn remove(self) {
        REMOVED.set(Some(self));
    }
}
