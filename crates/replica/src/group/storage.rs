//! The data group's journal, and the messages that wait for it.

use std::collections::VecDeque;

use recipe_journal::{Error, Journal, Mark, Roll, Subject};
use recipe_protocols::Order;
use recipe_store::Progress;
use recipe_wire::Incarnation;

use super::Group;
use crate::peers::Surroundings;
use crate::roster::Roster;
use crate::service::Service;

/// A vow that finds no room is lost, as on a link that was reset.
const VOWS_BYTES_MAX: usize = 64 << 20;

pub struct Storage {
    pub journal: Journal,
    /// Messages that vouch for what the journal has yet to keep, with the index that each waits
    /// for, which is known at the end of its turn.
    vows: VecDeque<(Option<u64>, Incarnation, Vec<u8>)>,
    vows_bytes: usize,
    /// Whether the protocol has ever offered reads. Before then a newcomer's registers are not
    /// yet the cluster's, and a snapshot of them would pass for all that its generation holds.
    has_served: bool,
}

impl Storage {
    pub fn new(journal: Journal) -> Self {
        Self { journal, vows: VecDeque::new(), vows_bytes: 0, has_served: false }
    }

    pub fn vouch(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>)) {
        if self.vows_bytes < VOWS_BYTES_MAX {
            let mut message = Vec::new();
            write(&mut message);
            self.vows_bytes += weight(&message);
            self.vows.push_back((None, peer, message));
        }
    }

    fn send_vows(&mut self, channel: u8, around: &mut Surroundings<'_>) {
        for (index, ..) in self.vows.iter_mut().rev().take_while(|(index, ..)| index.is_none()) {
            *index = Some(self.journal.index());
        }
        let kept = self.journal.kept().map(|mark| mark.index);
        while let Some((_, peer, message)) = self.vows.pop_front_if(|(index, ..)| *index <= kept) {
            self.vows_bytes -= weight(&message);
            around.send(peer, channel, |out| out.extend_from_slice(&message));
        }
    }
}

fn weight(message: &[u8]) -> usize {
    message.len() + 64
}

struct Stored<'a> {
    service: &'a mut Service,
    roster: &'a Roster,
    order: Order,
    settled: u64,
    is_fit: bool,
    is_damaged: bool,
}

impl Subject for Stored<'_> {
    fn mark(&self) -> Mark {
        let Roster { epoch, voters_since, .. } = *self.roster;
        Mark { index: 0, epoch, voters_since, settled: self.settled }
    }

    fn roll(&self) -> Roll {
        self.roster.roll()
    }

    fn snapshot_bytes(&mut self) -> Option<u64> {
        let has_losses = self.service.machine.registers().is_some_and(|bank| bank.losses().1 > 0);
        (self.is_fit && !has_losses).then(|| self.service.snapshot_bytes())
    }

    fn export(
        &mut self,
        cursor: &mut Vec<u8>,
        budget_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Option<bool> {
        let progress = match self.order {
            Order::Total => self.service.export_next(cursor, budget_bytes, out),
            Order::PerKey => self.service.export_registers(cursor, budget_bytes, out),
        };
        self.is_damaged = progress.is_err() && self.order == Order::Total;
        progress.ok().map(|progress| progress == Progress::Complete)
    }
}

impl<W> Group<Service, W> {
    pub fn keep_on(&mut self, journal: Journal) {
        self.copy.storage = Some(Storage::new(journal));
    }

    pub fn journal(&self) -> Option<&Journal> {
        self.copy.storage.as_ref().map(|storage| &storage.journal)
    }

    pub fn journal_mut(&mut self) -> Option<&mut Journal> {
        self.copy.storage.as_mut().map(|storage| &mut storage.journal)
    }

    /// Follows the protocol's turn, so that all which that turn did shares one record.
    pub fn tend_journal(
        &mut self,
        roster: &Roster,
        settled: u64,
        around: &mut Surroundings<'_>,
    ) -> Result<(), Error> {
        let (outlook, is_whole, copy) = (self.outlook(), self.is_whole(), &mut self.copy);
        let Some(storage) = &mut copy.storage else { return Ok(()) };
        storage.has_served |= outlook.reads.is_some();
        let mut stored = Stored {
            service: &mut copy.state,
            roster,
            order: outlook.order,
            settled,
            is_fit: is_whole && storage.has_served,
            is_damaged: false,
        };
        storage.journal.turn(&mut stored)?;
        storage.send_vows(copy.channel, around);
        if stored.is_damaged {
            copy.repair(around.counters);
        }
        Ok(())
    }
}
