//! One link: a handshake, then messages in both directions.

use std::time::Duration;

use recipe_wire::frame::{FrameError, IDLE_BYTES_MAX, Inbox, PAYLOAD_BYTES_MAX};

use crate::handshake::{Handshake, Seeds, WIRE_VERSION};
use crate::{Binding, Opener, Protection, Sealer};

/// The longest message from a party that has not yet said who it is.
const GREETING_BYTES_MAX: usize = 256 << 10;
/// How much is sealed at a time: small enough to stay in cache until the transport sends it.
const TRANSMIT_BYTES_MAX: usize = 8 * PAYLOAD_BYTES_MAX;

/// Why a link ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    /// The connection could not be made, or was closed.
    #[error("the connection failed or was closed")]
    Disconnected,
    /// The other end has another wire version.
    #[error("the other end speaks wire version {0} and this one {WIRE_VERSION}; upgrade the older")]
    Version(u8),
    /// The other end does not speak this protocol, or the handshake was altered.
    #[error("the handshake failed")]
    Handshake,
    /// A frame was refused.
    #[error(transparent)]
    Frame(#[from] FrameError),
    /// The other end stopped in the middle of a handshake, greeting or message.
    #[error("the other end stalled")]
    Stalled,
    /// The link was dropped to keep memory or the number of links bounded.
    #[error("the link was shed under load")]
    Shed,
    /// This end closed it.
    #[error("this end closed the link")]
    Closed,
}

/// How far the other end is trusted with this end's resources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Not yet authenticated, or refused: small messages, little time, first to be shed.
    Stranger,
    /// A client, or the replica as its client sees it.
    Client,
    /// An attested replica: last to be shed.
    Replica,
}

impl Standing {
    fn message_bytes_max(self) -> usize {
        match self {
            Self::Stranger => GREETING_BYTES_MAX,
            Self::Client => recipe_wire::REQUEST_BYTES_MAX + GREETING_BYTES_MAX,
            Self::Replica => 64 << 20,
        }
    }
}

enum Phase {
    Handshake(Handshake),
    Open(Binding, Sealer, Opener),
    /// Open over datagrams, whose layer has the keys.
    Carried(Binding),
}

pub struct Link {
    phase: Phase,
    pub standing: Standing,
    /// Whether this end made it, so that a flood of visitors cannot displace it.
    pub is_dialled: bool,
    pub protection: Protection,
    /// When a stranger became one, and for all others when a frame last opened.
    pub heard: Duration,
    pub inbox: Inbox,
    /// Handshake bytes that wait for the transport.
    raw: Vec<u8>,
    /// Messages that wait to be sealed, from `sealed_end` on.
    pub outbox: Vec<u8>,
    sealed_end: usize,
    /// Set while a message that must be encrypted waits.
    pub holds_secret: bool,
    /// What the datagram layer holds for it, to resend or to put in order.
    pub carried_bytes: usize,
}

impl Link {
    pub fn new(now: Duration, start: impl FnOnce(&mut Vec<u8>) -> Handshake) -> Self {
        let mut raw = Vec::new();
        Self {
            phase: Phase::Handshake(start(&mut raw)),
            standing: Standing::Stranger,
            is_dialled: false,
            protection: Protection::Confidential,
            heard: now,
            inbox: Inbox::default(),
            raw,
            outbox: Vec::new(),
            sealed_end: 0,
            holds_secret: false,
            carried_bytes: 0,
        }
    }

    pub fn binding(&self) -> Option<Binding> {
        match self.phase {
            Phase::Handshake(_) => None,
            Phase::Open(binding, ..) | Phase::Carried(binding) => Some(binding),
        }
    }

    pub fn receive(&mut self, now: Duration, mut bytes: &[u8]) -> Result<(), LinkError> {
        if let Phase::Handshake(handshake) = &mut self.phase
            && let Some((binding, seeds)) = handshake.receive(&mut bytes, &mut self.raw)?
        {
            self.phase =
                Phase::Open(binding, Sealer::new(seeds.outgoing), Opener::new(seeds.incoming));
        }
        if let Phase::Open(_, _, opener) = &mut self.phase {
            let frames = self.inbox.receive(bytes, opener, self.standing.message_bytes_max())?;
            if frames > 0 && self.standing != Standing::Stranger {
                self.heard = now;
            }
        }
        Ok(())
    }

    pub fn transmit(&mut self, out: &mut Vec<u8>) {
        out.append(&mut self.raw);
        let protection = self.due_protection();
        let Phase::Open(_, sealer, _) = &mut self.phase else { return };
        let end = self.outbox.len().min(self.sealed_end + TRANSMIT_BYTES_MAX);
        sealer.shield(&self.outbox[self.sealed_end..end], protection, out);
        self.advance(end);
    }

    /// Takes a handshake's message that came in a datagram.
    pub fn shake(
        &mut self,
        message: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<Option<(Binding, Seeds)>, LinkError> {
        let Phase::Handshake(handshake) = &mut self.phase else { return Err(LinkError::Handshake) };
        let done = handshake.receive_whole(message, reply)?;
        if let Some((binding, _)) = done {
            self.phase = Phase::Carried(binding);
        }
        Ok(done)
    }

    /// Takes the next bytes, which came in datagrams that were opened.
    pub fn deliver(&mut self, now: Duration, bytes: &[u8]) -> Result<(), LinkError> {
        if self.standing != Standing::Stranger {
            self.heard = now;
        }
        Ok(self.inbox.receive_opened(bytes, self.standing.message_bytes_max())?)
    }

    /// Hands `carry` the start of the backlog, to seal in a datagram, unless that would be nothing.
    pub fn take(&mut self, bytes_max: usize, carry: impl FnOnce(&[u8], Protection)) {
        let end = self.outbox.len().min(self.sealed_end + bytes_max);
        if end > self.sealed_end {
            carry(&self.outbox[self.sealed_end..end], self.due_protection());
            self.advance(end);
        }
    }

    fn due_protection(&self) -> Protection {
        if self.holds_secret { Protection::Confidential } else { self.protection }
    }

    /// Notes that the outbox has left up to `end`.
    fn advance(&mut self, end: usize) {
        self.holds_secret &= end < self.outbox.len();
        self.sealed_end = end;
        if end >= self.outbox.len() / 2 {
            self.outbox.drain(..std::mem::take(&mut self.sealed_end));
            self.outbox.shrink_to(IDLE_BYTES_MAX.max(2 * self.outbox.len()));
        }
    }

    pub fn backlog_bytes(&self) -> usize {
        self.raw.len() + self.outbox.len() - self.sealed_end
    }

    pub fn held_bytes(&self) -> usize {
        self.outbox.len() + self.inbox.held_bytes() + self.carried_bytes
    }

    pub fn trim(&mut self) {
        self.outbox.shrink_to_fit();
        self.inbox.trim();
    }
}
