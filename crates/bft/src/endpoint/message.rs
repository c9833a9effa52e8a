//! What endpoints send each other, and how the caller sees it.

use std::fmt;

use recipe_shield::LinkId;
use serde::{Deserialize, Serialize};

use crate::Incarnation;

#[derive(Serialize, Deserialize)]
pub(super) enum Message<'a> {
    Pulse,
    Request {
        kind: u8,
        call: u64,
        #[serde(with = "serde_bytes")]
        body: &'a [u8],
    },
    Response {
        call: u64,
        #[serde(with = "serde_bytes")]
        body: &'a [u8],
    },
}

/// Names a request that this endpoint sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Call(pub(super) u64);

/// A peer's verified request. It may be answered once, or not at all.
pub struct Request {
    pub(super) from: Incarnation,
    pub(super) link: LinkId,
    pub(super) kind: u8,
    pub(super) call: u64,
    pub(super) body: Vec<u8>,
}

impl Request {
    /// Who sent it.
    pub fn sender(&self) -> Incarnation {
        self.from
    }

    /// The kind that the sender gave it.
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// What it says.
    pub fn body(&self) -> &[u8] {
        &self.body
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Request").field("from", &self.from).field("kind", &self.kind))
            .finish_non_exhaustive()
    }
}

/// What [`Endpoint::poll`](super::Endpoint::poll) leaves to its caller.
#[non_exhaustive]
pub enum Event {
    /// The peer has proved that it is its seat's founder, and can be sent to.
    Connected(Incarnation),
    /// The link to the peer is gone, and with it perhaps the last messages in either direction.
    /// No earlier call to it will get a response. The endpoint connects again by itself.
    LinkReset(Incarnation),
    /// A request of a kind that has no handler.
    Request(Request),
    /// A peer's verified response.
    #[non_exhaustive]
    Response {
        /// Who sent it.
        from: Incarnation,
        /// The request that it answers.
        call: Call,
        /// What it says.
        body: Vec<u8>,
    },
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connected(peer) => f.debug_tuple("Connected").field(peer).finish(),
            Self::LinkReset(peer) => f.debug_tuple("LinkReset").field(peer).finish(),
            Self::Request(request) => request.fmt(f),
            Self::Response { from, call, .. } => {
                (f.debug_struct("Response").field("from", from).field("call", call))
                    .finish_non_exhaustive()
            }
        }
    }
}
