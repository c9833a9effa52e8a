//! Copies a state from peers, a chunk at a time, while they go on applying writes.
//!
//! The receiver asks and donors keep nothing, so a transfer resumes with any donor that is far
//! enough along. It serves a joiner, a laggard and a replica whose host memory was altered alike.

use std::collections::BTreeMap;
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
    /// How slow each donor has been. The least is asked, so no slow host can hold a copy up.
    slowness: BTreeMap<Incarnation, Duration>,
    /// Who owes a chunk, and since when.
    asked: Option<(Incarnation, Duration)>,
    ask_at: Duration,
}

impl Transfer {
    pub fn new(floor: Position) -> Self {
        Self { floor, slowness: BTreeMap::new(), asked: None, ask_at: Duration::ZERO }
    }

    pub fn require(&mut self, position: Position) {
        self.floor = self.floor.max(position);
    }

    /// Asks someone else by `time`, if `donor` owes the chunk.
    pub fn give_up_on(&mut self, donor: Incarnation, time: Duration) {
        if self.asked.is_some_and(|(asked, _)| asked == donor) {
            self.ask_at = self.ask_at.min(time);
        }
    }

    /// The others' records fade, so that one who declined or was slow once is tried again.
    fn note_delivery(&mut self, from: Incarnation, now: Duration) {
        if let Some((_, since)) = self.asked.take().filter(|&(asked, _)| asked == from) {
            let took = now.saturating_sub(since);
            self.slowness.values_mut().for_each(|other| *other = other.saturating_sub(took / 4));
            self.slowness.insert(from, took);
        }
        self.ask_at = now;
    }
}

impl<S: Replicated, W> Copy<S, W> {
    /// Asks for the next chunk if it is time to. Returns when it next may be.
    pub(super) fn fetch(&mut self, around: &mut Surroundings<'_>) -> Duration {
        let Some(transfer) = &mut self.transfer else { return Duration::MAX };
        if around.now < transfer.ask_at {
            return transfer.ask_at;
        }
        transfer.slowness.retain(|donor, _| around.peers.contains_key(donor));
        let Some(&donor) = around.peers.keys().min_by_key(|peer| transfer.slowness.get(peer))
        else {
            return Duration::MAX;
        };
        // Until it delivers it counts as the slowest, so those that decline are asked in turn.
        let slowest = transfer.slowness.values().copied().max().unwrap_or_default();
        transfer.slowness.insert(donor, slowest + self.timeout / 30);
        let (floor, ask_at) = (transfer.floor, around.now + 2 * self.timeout);
        (transfer.asked, transfer.ask_at) = (Some((donor, around.now)), ask_at);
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
            Some(transfer) if is_delivered => transfer.note_delivery(from, around.now),
            Some(transfer) => transfer.give_up_on(from, around.now + self.timeout / 30),
            None => {}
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
        let is_continued =
            around.now < std::mem::replace(&mut self.donated, around.now) + self.timeout;
        let churn_bytes = std::mem::take(&mut self.churn_bytes).min(CHUNK_BYTES_MAX / 2);
        let churn_bytes = if is_continued { churn_bytes } else { 0 };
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
            (self.position, self.transfer) = (position, None);
            if let Some(storage) = &mut self.storage {
                storage.journal.skip_to(position.index);
            }
        }
        true
    }

    fn send(&self, to: Incarnation, message: &Message<'_>, around: &mut Surroundings<'_>) {
        around.send(to, self.channel + channel::TRANSFER, |out| out.extend(encode(message)));
    }
}
