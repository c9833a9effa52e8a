//! Moves the state along the order: from this replica's logs, a peer's logs, or a peer's state.

use recipe_wire::decode;
use serde_bytes::ByteBuf;

use super::Reconfigurable;
use super::message::{Entry, Message};
use crate::{Host, Incarnation, Position};

const FETCH_BYTES: usize = 1 << 20;
/// How long a replica tries to get entries of the previous instance before it asks for a copy.
const PATIENCE_TICKS: u64 = 5;

impl Reconfigurable {
    fn entry_after(&self, index: u64) -> Option<Vec<u8>> {
        if index < self.current.mandate.start {
            self.previous.entry_after(index)
        } else if index < self.current.scanned_end() {
            self.current.entry_after(index)
        } else {
            None
        }
    }

    fn apply(&mut self, index: u64, entry: &[u8], host: &mut dyn Host) {
        let position = Position { index, term: 0 };
        match decode(entry) {
            Ok(Entry::Batch(batch)) => host.apply(position, batch),
            Ok(Entry::Read { by, ticket }) if by == self.setup.me => {
                host.apply(position, &[]);
                host.confirm_reads(ticket, index);
            }
            _ => host.apply(position, &[]),
        }
    }

    pub(super) fn apply_decided(&mut self, host: &mut dyn Host) {
        while let Some(Position { index, .. }) = host.applied() {
            if index > self.reached {
                (self.reached, self.moved) = (index, self.ticks);
            }
            let Some(entry) = self.entry_after(index) else { break };
            self.apply(index + 1, &entry, host);
        }
    }

    /// Asks for what this replica lacks, each time from another peer.
    pub(super) fn chase(&mut self, host: &mut dyn Host) {
        let Some(Position { index, .. }) = host.applied() else { return };
        let is_stuck = self.is_secured && self.ticks >= self.moved + PATIENCE_TICKS;
        let floor = if is_stuck { &self.current } else { &self.previous }.mandate.start;
        if index < floor {
            return host.catch_up(Position { index: floor, term: 0 });
        }
        // Nothing tells a replica without a vote of new entries, so it keeps asking the voters.
        let is_polled =
            |peer| !self.current.has_vote() && self.current.mandate.voters.contains(peer);
        let donors =
            self.peers.iter().filter(|&(peer, &reached)| reached > index || is_polled(peer));
        let turn = (self.ticks as usize).checked_rem(donors.clone().count());
        if let Some((&donor, _)) = turn.and_then(|turn| donors.clone().nth(turn)) {
            Message::Fetch { after: index }.send(donor, host);
        }
    }

    pub(super) fn on_fetch(&self, from: Incarnation, after: u64, host: &mut dyn Host) {
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while bytes < FETCH_BYTES
            && !host.is_congested(from)
            && let Some(entry) = self.entry_after(after + entries.len() as u64)
        {
            bytes += entry.len();
            entries.push(ByteBuf::from(entry));
        }
        if !entries.is_empty() {
            Message::Entries { after, entries }.send(from, host);
        }
    }

    pub(super) fn on_entries(
        &mut self,
        from: Incarnation,
        after: u64,
        entries: &[ByteBuf],
        host: &mut dyn Host,
    ) {
        let before = host.applied();
        for (index, entry) in (after..).zip(entries) {
            if host.applied().is_some_and(|state| state.index == index) {
                self.apply(index + 1, entry, host);
            }
        }
        if let Some(state) = host.applied().filter(|&state| Some(state) != before) {
            Message::Fetch { after: state.index }.send(from, host);
        }
    }
}
