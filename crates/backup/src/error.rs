//! What can go wrong. No message holds a key or a value.

use std::io;

use recipe_wire::kv::Refusal;

use crate::BadLine;
use crate::stream::VERSION;

/// Why a backup, restore, import or export stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file is at fault.
    #[error(transparent)]
    File(#[from] FileError),
    /// A request failed.
    #[error(transparent)]
    Client(#[from] recipe_client::Error),
    /// The store refused an operation.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The store refused what a line asked for.
    #[error("line {0}: {1}")]
    LineRefused(u64, Refusal),
    /// The store answered something else than it was asked.
    #[error("the reply does not fit the request; upgrade the client")]
    Unintelligible,
    /// The credential does not reach every key.
    #[error("the credential is limited to a prefix; use one that is not")]
    Scoped,
    /// The copy of a shard does not converge.
    #[error("shard {0} changes faster than it can be copied; try again under fewer writes")]
    Outpaced(usize),
    /// The copy of a shard spans two generations.
    #[error("the cluster was recovered during the backup; run it again")]
    Recovered,
    /// The target holds data of its own.
    #[error("the cluster holds data that is not from this backup; restore into an empty cluster")]
    Occupied,
    /// The target cannot hold deadlines.
    #[error("abd has no expiry, and {0} of the keys would never expire")]
    NoExpiry(u64),
    /// The target is too small.
    #[error(
        "shard {shard} would need {needed_bytes} bytes, and its capacity is {capacity_bytes}; \
         restore into a cluster with more capacity or more shards"
    )]
    TooSmall {
        /// The first shard that would overflow.
        shard: usize,
        /// What its keys would count against the capacity.
        needed_bytes: u64,
        /// What each shard may hold.
        capacity_bytes: u64,
    },
    /// The user asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// Writing had begun when this went wrong.
    #[error("{0}")]
    Midway(Box<Error>),
}

impl Error {
    pub(crate) fn midway(self) -> Self {
        Self::Midway(Box::new(self))
    }
}

/// What is wrong with the file that is read or written. The caller names it.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    /// It could not be opened or read.
    #[error("{0}")]
    Unreadable(io::Error),
    /// It could not be made.
    #[error("cannot create it: {0}")]
    Uncreatable(io::Error),
    /// Writing it failed.
    #[error("cannot write: {0}")]
    Unwritable(io::Error),
    /// Writing would have replaced it.
    #[error("exists already, and is never overwritten; move it away or choose another path")]
    Exists,
    /// It does not start as a backup does.
    #[error("not a Recipe backup")]
    Foreign,
    /// Another release wrote it.
    #[error("backup version {0} is newer than version {VERSION}, which this build reads; upgrade")]
    Newer(u32),
    /// Its header names another key.
    #[error("made with key {wanted:016x}, and the key given is {given:016x}")]
    OtherKey {
        /// The id in the header.
        wanted: u64,
        /// The id of the key that was tried.
        given: u64,
    },
    /// It ends before its last chunk.
    #[error("cut short at offset {0}")]
    Truncated(u64),
    /// A chunk does not open.
    #[error("damaged or cut short in the {length} bytes from offset {offset}")]
    Damaged {
        /// Where the bytes that fail their check begin.
        offset: u64,
        /// How many they are.
        length: u64,
    },
    /// A chunk opens, and what it holds breaks the format.
    #[error("malformed in the chunk at offset {0}")]
    Malformed(u64),
    /// It is another backup than the one that was verified.
    #[error("changed while it was read")]
    Replaced,
    /// A line of JSON cannot be imported.
    #[error("line {0}: {1}")]
    Line(u64, BadLine),
}
