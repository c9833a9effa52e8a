//! Copies a state from peers, a chunk at a time, while they go on applying writes.
//!
//! The receiver asks and donors keep nothing, so a transfer resumes with any donor that is far
//! enough along. It serves a joiner, a laggard and a replica whose host memory was altered alike.

use std::time::Duration;

use recipe_protocols::{Position, Protocol};
use recipe_store::Progress;
use recipe_wire::{Incarnation, Malformed, decode, encode};
use serde::{Deserialize, Serialize};

use super::{Copy, Replicated};
use crate::counters::Count;
use crate::peers::{Surroundings, channel};

const CHUNK_BYTES_MAX: usize = 8 << 20;

/// A chunk names the cursor that it was made for, so a late or repeated one does no harm.
#[derive(Serialize, Deserialize)]
enum Message<'a> {
    Fetch {
        cursor: &'a [u8],
        floor: Position,
    },
    Chunk {
        cursor: &'a [u8],
        position: Position,
        is_last: bool,
        #[serde(with = "serde_bytes")]
        data: &'a [u8],
    },
    Decline,
}

pub struct Transfer {
    /// What a donor must have applied: all that went into this copy, and all that it skipped.
    floor: Position,
    donor: Option<Incarnation>,
    /// Whether the donor was asked and has not delivered, so that the next request goes elsewhere.
    is_owed: bool,
    ask_at: Duration,
}

impl Transfer {
    pub fn new(floor: Position, donor: Option<Incarnation>) -> Self {
        Self { floor, donor, is_owed: false, ask_at: Duration::ZERO }
    }

    pub fn require(&mut self, position: Position) {
        self.floor = self.floor.max(position);
    }

    pub fn link_reset(&mut self, peer: Incarnation) {
        if self.donor == Some(peer) {
            self.ask_at = Duration::ZERO;
        }
    }
}

impl<S: Replicated, W> Copy<S, W> {
    /// Asks for the next chunk if it is time to. Returns when it next may be.
    pub(super) fn fetch(&mut self, around: &mut Surroundings<'_>) -> Duration {
        let Some(transfer) = &mut self.transfer else { return Duration::MAX };
        if around.now < transfer.ask_at {
            return transfer.ask_at;
        }
        let peers = || around.peers.keys().copied();
        let is_next = |&peer: &Incarnation| {
            if transfer.is_owed {
                Some(peer) > transfer.donor
            } else {
                Some(peer) >= transfer.donor
            }
        };
        let Some(donor) = peers().find(is_next).or_else(|| peers().next()) else {
            return Duration::MAX;
        };
        let (floor, ask_at) = (transfer.floor, around.now + 2 * self.timeout);
        *transfer = Transfer { floor, donor: Some(donor), is_owed: true, ask_at };
        self.send(donor, &Message::Fetch { cursor: &self.state.cursor(), floor }, around);
        ask_at
    }

    pub(super) fn on_transfer_message(
        &mut self,
        from: Incarnation,
        message: &[u8],
        protocol: &mut dyn Protocol,
        around: &mut Surroundings<'_>,
    ) -> Result<(), Malformed> {
        let is_delivered = match decode(message)? {
            Message::Fetch { cursor, floor } => {
                protocol.decided(floor);
                self.donate(from, cursor, floor, around);
                return Ok(());
            }
            Message::Chunk { cursor, position, is_last, data } => {
                self.take_chunk(cursor, position, is_last, data, around)
            }
            Message::Decline => false,
        };
        match &mut self.transfer {
            Some(transfer) if is_delivered => *transfer = Transfer::new(transfer.floor, Some(from)),
            Some(transfer) if transfer.donor == Some(from) => {
                transfer.ask_at = transfer.ask_at.min(around.now + self.timeout / 30);
            }
            _ => {}
        }
        Ok(())
    }

    fn donate(
        &mut self,
        to: Incarnation,
        cursor: &[u8],
        floor: Position,
        around: &mut Surroundings<'_>,
    ) {
        if self.transfer.is_some() || self.position.index < floor.index || around.is_congested(to) {
            return self.send(to, &Message::Decline, around);
        }
        let churn_bytes = std::mem::take(&mut self.churn_bytes).min(CHUNK_BYTES_MAX / 2);
        let mut data = Vec::new();
        match self.state.export(cursor, self.limits.chunk_bytes + 2 * churn_bytes, &mut data) {
            Ok(progress) => {
                let is_last = progress == Progress::Complete;
                self.send(
                    to,
                    &Message::Chunk { cursor, position: self.position, is_last, data: &data },
                    around,
                );
            }
            Err(_) => {
                self.repair(around.counters);
                self.send(to, &Message::Decline, around);
            }
        }
    }

    fn take_chunk(
        &mut self,
        cursor: &[u8],
        position: Position,
        is_last: bool,
        data: &[u8],
        around: &mut Surroundings<'_>,
    ) -> bool {
        let Some(transfer) = &mut self.transfer else { return false };
        if position.index < transfer.floor.index || cursor != self.state.cursor() {
            return false;
        }
        transfer.require(position);
        if self.state.import(data).is_err() {
            around.counters.add(Count::IntegrityViolations);
            return false;
        }
        around.counters.add(Count::TransferChunks);
        if is_last {
            around.counters.add(Count::Transfers);
            (self.position, self.advanced, self.transfer) = (position, around.now, None);
        }
        true
    }

    fn send(&self, to: Incarnation, message: &Message<'_>, around: &mut Surroundings<'_>) {
        around.send(to, self.channel + channel::TRANSFER, |out| out.extend(encode(message)));
    }
}
