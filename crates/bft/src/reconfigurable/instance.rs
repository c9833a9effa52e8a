//! One run of the wrapped protocol, placed in the order of batches.

use recipe_wire::decode;

use super::fixed::Alone;
use super::message::{Entry, Mandate, Message};
use super::{FixedProtocol, Members};
use crate::{Host, Incarnation};

/// What an entry is taken to cost in memory besides its own bytes.
const OVERHEAD_BYTES: usize = 48;

pub type Start = Box<dyn Fn(&Members) -> Box<dyn FixedProtocol>>;

pub struct Instance {
    pub mandate: Mandate,
    /// Only a voter has one.
    log: Option<Box<dyn FixedProtocol>>,
    /// How many entries were searched for a stop.
    scanned: usize,
    decided_bytes: usize,
    proposed_bytes: usize,
}

impl Instance {
    pub fn new(mandate: Mandate, me: Incarnation, start: &Start) -> Self {
        let log = mandate.voters.contains(&me).then(|| match mandate.voters.len() {
            1 => Box::new(Alone { me, log: Vec::new() }),
            _ => start(&Members { me, voters: mandate.voters.clone() }),
        });
        Self { mandate, log, scanned: 0, decided_bytes: 0, proposed_bytes: 0 }
    }

    pub fn has_vote(&self) -> bool {
        self.log.is_some()
    }

    pub fn leader(&self) -> Option<Incarnation> {
        self.log.as_ref()?.leader()
    }

    /// The size of the log, as far as it shows from outside. Each voter stops proposing at the
    /// limit, so a log that decides nothing is bounded too.
    pub fn bytes(&self) -> usize {
        self.decided_bytes.max(self.proposed_bytes)
    }

    pub fn propose(&mut self, entry: Vec<u8>) {
        if let Some(log) = &mut self.log {
            self.proposed_bytes += entry.len() + OVERHEAD_BYTES;
            log.propose(entry);
        }
    }

    /// Reads on through what is decided, and returns the next instance if this one has stopped.
    pub fn scan(&mut self) -> Option<Mandate> {
        loop {
            let entry = self.log.as_ref()?.decided(self.scanned)?;
            self.scanned += 1;
            self.decided_bytes += entry.len() + OVERHEAD_BYTES;
            if let Ok(Entry::Stop { voters, voters_since }) = decode(&entry) {
                let (number, start) = (self.mandate.number + 1, self.scanned_end());
                return Some(Mandate { number, start, voters, voters_since });
            }
        }
    }

    /// The index up to which no entry can lie behind a stop.
    pub fn scanned_end(&self) -> u64 {
        self.mandate.start + self.scanned as u64
    }

    /// The decided entry that follows `index` in the order.
    pub fn entry_after(&self, index: u64) -> Option<Vec<u8>> {
        self.log.as_ref()?.decided(index.checked_sub(self.mandate.start)?.try_into().ok()?)
    }

    pub fn receive(&mut self, number: u64, from: Incarnation, body: &[u8]) {
        if let Some(log) = self.log.as_mut().filter(|_| number == self.mandate.number) {
            log.receive(from, body);
        }
    }

    pub fn link_reset(&mut self, peer: Incarnation) {
        if let Some(log) = self.log.as_mut().filter(|_| self.mandate.voters.contains(&peer)) {
            log.link_reset(peer);
        }
    }

    pub fn tick(&mut self) {
        self.log.iter_mut().for_each(|log| log.tick());
    }

    pub fn stalled(&mut self) {
        self.log.iter_mut().for_each(|log| log.stalled());
    }

    pub fn flush(&mut self, host: &mut dyn Host) {
        let number = self.mandate.number;
        if let Some(log) = &mut self.log {
            log.flush(&mut |to, body| Message::Instance { number, body }.send(to, host));
        }
    }
}
