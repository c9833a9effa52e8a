//! Starts a new generation from the seats' disks, after a majority was lost.
//!
//! Each founder is an [`Heir`]: it reads its disk and tells the CAS what that holds. The CAS's
//! [`Inquest`] picks the segments that hold every acknowledged write, and passes their bytes, still
//! sealed, to whoever lacks them. Nobody serves until all have replayed the same state.

mod heir;
mod inquest;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};

use recipe_journal::{Damage, Holdings, Summary};
use recipe_shield::{LinkId, Links};
use recipe_trust::Name;
use recipe_wire::encode;
use serde::{Deserialize, Serialize};

pub use self::heir::Heir;
pub use self::inquest::Inquest;

/// The owner's terms for a recovery.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Terms {
    /// Seats that are not waited for. They start vacant, and may join later.
    pub absent: BTreeSet<Name>,
    /// The latest generation that the owner has seen serve.
    pub served: u64,
    /// Whether to go on in spite of [`Doubt`]s.
    pub accepts_loss: bool,
}

/// What the CAS tells the owner, whenever it changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Findings {
    /// The seats that are waited for, and what each has found.
    pub disks: BTreeMap<Name, Option<Finding>>,
    /// Known once every disk is.
    pub doubts: Vec<Doubt>,
    /// How far the recovery has come.
    pub stage: Stage,
}

/// What one seat's disk holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    /// The generation and index of its furthest segment, unless it has none.
    pub furthest: Option<(u64, u64)>,
    /// The size of its segments.
    pub bytes: u64,
    /// Where it could not be read.
    pub damage: Vec<Damage>,
}

/// How far a recovery has come. All but the first two are final.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stage {
    /// Some seat has not yet read its disk.
    #[default]
    Reading,
    /// The seats are rebuilding the state.
    Replaying,
    /// The new generation has started.
    Done,
    /// There are doubts that the owner did not accept. No data was changed.
    Doubted,
    /// It cannot go on, for this reason. No data was changed.
    Failed(String),
    /// The owner lost the link to the CAS, and the generation may or may not have started.
    Unknown,
}

/// Why acknowledged writes may be missing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Doubt {
    /// A seat that had a voter takes no part.
    #[error("seat {0} had a vote, and its disk is not among these")]
    Absent(Name),
    /// More disks are at fault than the cluster tolerates.
    #[error(
        "{0} of {1} disks are empty, damaged or of an earlier generation, and only a minority may be"
    )]
    Unsound(u32, u32),
    /// All disks are older than what the owner has seen.
    #[error("no disk holds generation {0}, which has served")]
    RolledBack(u64),
}

/// What passes between an heir and the CAS.
#[derive(Serialize, Deserialize)]
enum Message<'a> {
    /// To the CAS.
    Testimony(Holdings),
    /// From the CAS: the segments to replay, and whose disk each is on.
    Bequest(Vec<(Name, Summary)>),
    /// Through the CAS, which puts the sender's seat in the place of the receiver's.
    Fetch(Name, String, u64),
    /// The answer, the same way.
    Bytes(Name, #[serde(with = "serde_bytes")] &'a [u8]),
    /// To the CAS: the state is rebuilt.
    Ready,
    /// From the CAS, with the revoked credentials: all are ready.
    Start(BTreeSet<Name>),
    /// To the CAS: this heir cannot go on.
    Failure(String),
    /// To the CAS and back.
    Ping,
}

impl Message<'_> {
    fn send(&self, link: LinkId, links: &mut Links) {
        links.send_bytes(link, &encode(self));
    }
}
