//! What goes into the logs, and what replicas tell each other beside them.

use recipe_wire::encode_into;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::{Host, Incarnation};

/// Defines an instance. Number zero stands for none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Mandate {
    pub number: u64,
    /// The index of the stop that made it. Its own entries follow that.
    pub start: u64,
    pub voters: Vec<Incarnation>,
    /// The epoch at which these became the voters.
    pub voters_since: u64,
}

impl Mandate {
    /// The first instance, of which only founders know without being told.
    pub fn genesis(founders: &[Incarnation]) -> Self {
        Self { number: (!founders.is_empty()).into(), voters: founders.to_vec(), ..Self::default() }
    }
}

/// Each takes one position in the order.
#[derive(Serialize, Deserialize)]
pub enum Entry<'a> {
    Batch(#[serde(with = "serde_bytes")] &'a [u8]),
    /// Follows every batch that was decided before the read began.
    Read {
        by: Incarnation,
        ticket: u64,
    },
    /// Ends the instance. Whatever it decides later is ignored.
    Stop {
        voters: Vec<Incarnation>,
        voters_since: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub previous: Mandate,
    pub current: Mandate,
    pub is_secured: bool,
    pub reached: u64,
    pub knows_leader: bool,
}

#[derive(Serialize, Deserialize)]
pub enum Message<'a> {
    Status(Status),
    /// The wrapped protocol's own message.
    Instance {
        number: u64,
        #[serde(with = "serde_bytes")]
        body: &'a [u8],
    },
    /// An entry from a replica that has no vote.
    Propose(#[serde(with = "serde_bytes")] &'a [u8]),
    /// Asks for the decided entries after this index.
    Fetch {
        after: u64,
    },
    Entries {
        after: u64,
        entries: Vec<ByteBuf>,
    },
}

impl Message<'_> {
    pub fn send(&self, to: Incarnation, host: &mut dyn Host) {
        host.send(to, &mut |out| encode_into(self, out));
    }
}
