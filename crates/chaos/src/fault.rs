//! What can be done to a cluster.

use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

/// A kind of harm to one seat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// SIGKILL.
    Kill,
    /// SIGTERM.
    Terminate,
    /// SIGSTOP, and later SIGCONT.
    Pause,
    /// No frame passes between the seat and the majority. Clients may still reach it.
    Partition,
    /// The seat can only send, or only receive.
    PartitionOneWay,
    /// The seat loses one peer, and the others reach both.
    PartitionPartial,
    /// A frame has a bit inverted.
    FrameFlip,
    /// A frame is delivered twice.
    FrameReplay,
    /// A frame is delivered after the next.
    FrameReorder,
    /// Host memory has a few bits inverted.
    MemoryFlip,
    /// Host memory is zeroed.
    MemoryZero,
    /// Host memory is put back as it was a moment ago.
    MemoryRollback,
}

impl Fault {
    /// These cost a replica its state, so the cluster can afford them only in a minority.
    pub(crate) const LASTING: [Self; 5] =
        [Self::Kill, Self::Terminate, Self::MemoryFlip, Self::MemoryZero, Self::MemoryRollback];

    /// These leave no damage once they are lifted.
    pub(crate) const PASSING: [Self; 7] = [
        Self::Pause,
        Self::Partition,
        Self::PartitionOneWay,
        Self::PartitionPartial,
        Self::FrameFlip,
        Self::FrameReplay,
        Self::FrameReorder,
    ];
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Kill => "kill",
            Self::Terminate => "terminate",
            Self::Pause => "pause",
            Self::Partition => "partition",
            Self::PartitionOneWay => "partition_one_way",
            Self::PartitionPartial => "partition_partial",
            Self::FrameFlip => "frame_flip",
            Self::FrameReplay => "frame_replay",
            Self::FrameReorder => "frame_reorder",
            Self::MemoryFlip => "memory_flip",
            Self::MemoryZero => "memory_zero",
            Self::MemoryRollback => "memory_rollback",
        })
    }
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A fault that is about to be injected. It prints as one line.
#[derive(Clone, Debug)]
pub struct Strike {
    pub(crate) at: Duration,
    pub(crate) fault: Fault,
    /// Each seat with its role in each of its shards.
    pub(crate) victims: Vec<String>,
}

impl fmt::Display for Strike {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:6.1} s  {:17}  {}", self.at.as_secs_f64(), self.fault, self.victims.join(", "))
    }
}
