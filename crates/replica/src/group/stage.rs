//! The [`Host`] that a protocol sees.

use std::time::Duration;

use recipe_protocols::{Decree, Host, Position};
use recipe_wire::Incarnation;
use recipe_wire::registers::{Registers, Sweeps};

use super::{Copy, Replicated};
use crate::counters::Count;
use crate::peers::Surroundings;

pub struct Stage<'a, 'b, S, W> {
    pub copy: &'a mut Copy<S, W>,
    pub around: &'a mut Surroundings<'b>,
}

impl<S: Replicated, W> Host for Stage<'_, '_, S, W> {
    fn now(&self) -> Duration {
        self.around.now
    }

    fn send(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>)) {
        self.around.send(peer, self.copy.channel, write);
    }

    fn is_linked(&self, peer: Incarnation) -> bool {
        self.around.peers.contains_key(&peer)
    }

    fn is_congested(&self, peer: Incarnation) -> bool {
        self.around.is_congested(peer)
    }

    fn applied(&self) -> Option<Position> {
        self.copy.transfer.is_none().then_some(self.copy.position)
    }

    fn apply(&mut self, position: Position, batch: &[u8]) {
        let copy = &mut *self.copy;
        if let Some(transfer) = &mut copy.transfer {
            transfer.require(position);
        } else if position.index > copy.position.index {
            copy.position = position;
            copy.churn_bytes = copy.churn_bytes.saturating_add(batch.len());
            if let Some(storage) = &mut copy.storage {
                storage.journal.log_batch(position.index, batch);
            }
            if copy.apply(batch, self.around.counters).is_err() {
                copy.repair(self.around.counters);
            }
        }
    }

    fn confirm_reads(&mut self, ticket: u64, index: u64) {
        self.copy.lease.confirm(ticket);
        self.copy.requests.confirm_reads(ticket, index);
    }

    fn catch_up(&mut self, position: Position) {
        if self.applied().is_some_and(|state| state.index < position.index) {
            self.copy.start_transfer(position);
        }
    }

    fn interrupt(&mut self) {
        self.copy.requests.interrupt();
    }

    fn is_arbiter(&self) -> bool {
        self.copy.petition.is_arbiter
    }

    fn propose(&mut self, decree: Decree) {
        self.copy.petition.decree = Some((decree, self.copy.epoch));
    }

    fn appeal(&mut self) {
        self.copy.petition.has_appeal = true;
    }

    fn registers(&mut self) -> &mut dyn Registers {
        self.copy.state.registers().expect("a protocol that orders each key was given registers")
    }

    fn is_awaited(&self, ticket: u64) -> bool {
        self.copy.requests.is_open(ticket)
    }

    fn finish(&mut self, ticket: u64, reply: Option<&[u8]>) {
        match reply {
            Some(reply) => self.copy.requests.answer(ticket, reply),
            None => self.copy.requests.decline(ticket..ticket + 1),
        }
    }

    fn log(&mut self, changes: &[u8], sweeps: &Sweeps) {
        if let Some(storage) = &mut self.copy.storage {
            storage.journal.log_changes(changes, sweeps);
        }
    }

    fn vouch(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>)) {
        match &mut self.copy.storage {
            Some(storage) => storage.vouch(peer, write),
            None => self.send(peer, write),
        }
    }

    fn recovered_clock(&mut self) -> u64 {
        self.copy.storage.as_mut().map_or(0, |storage| *storage.journal.clock())
    }

    fn report_damage(&mut self) {
        tracing::error!("host memory was altered; repairing from peers");
        self.around.counters.add(Count::IntegrityViolations);
    }

    fn retire(&mut self) {
        self.copy.petition.must_retire = true;
    }
}
