//! Confirms reads against the lineup, so that one that was replaced serves nothing stale.
//!
//! A newer lineup runs only after a majority has left this one. So if a majority answers from
//! within it, every decided batch is in the ledger of one of them.

use std::collections::BTreeMap;

use recipe_wire::Incarnation;
use recipe_wire::guard::Guard;
use serde::{Deserialize, Serialize};

use super::{Context, send};
use crate::Host;

#[derive(Serialize, Deserialize)]
pub enum Message {
    Ask { ticket: u64 },
    Answer { ticket: u64, last: u64 },
}

#[derive(Default, Hash)]
pub struct Reads {
    /// The newest ticket, until it is confirmed.
    open: Option<u64>,
    /// Each member's newest answer: the ticket, and its last index then.
    answers: BTreeMap<Incarnation, (u64, u64)>,
    confirmed: Option<u64>,
    index: u64,
}

impl Reads {
    /// The index that the latest confirmed read waits for.
    pub fn index(&self) -> u64 {
        self.index
    }

    pub fn start(&mut self, ticket: u64, context: &mut Context<'_>) {
        self.open = Some(ticket);
        for &member in context.lineup.members.iter().filter(|&&member| member != context.me) {
            self.ask_again(member, context.lineup.number, context.host);
        }
    }

    pub fn ask_again(&self, member: Incarnation, lineup: u64, host: &mut dyn Host) {
        if let Some(ticket) = self.open {
            send(host, member, &super::Message::Reads(lineup, Message::Ask { ticket }));
        }
    }

    pub fn receive(&mut self, from: Incarnation, message: Message, context: &mut Context<'_>) {
        match message {
            Message::Ask { ticket } if context.ledger.term == context.lineup.number => {
                let answer = Message::Answer { ticket, last: context.ledger.last() };
                send(context.host, from, &super::Message::Reads(context.lineup.number, answer));
            }
            Message::Ask { .. } => {}
            Message::Answer { ticket, last } => drop(self.answers.insert(from, (ticket, last))),
        }
    }

    /// At the commit point a read need not wait for batches that are still on their way there.
    pub fn confirm(&mut self, is_commit_point: bool, context: &mut Context<'_>) {
        let Some(open) = self.open else { return };
        let own = context.ledger.last();
        if context.ledger.term == context.lineup.number {
            self.answers.insert(context.me, (open, own));
        }
        let mut ticket = context.lineup.majority_mark(|voter| Some(self.answers.get(&voter)?.0));
        if is_commit_point && !Guard::ChainEpoch.holds() {
            ticket = Some(open);
        }
        let Some(ticket) = ticket.filter(|&ticket| Some(ticket) > self.confirmed) else { return };
        let furthest = self.answers.values().map(|&(_, last)| last).max();
        // A replica outside has no clients, and reads only to show that it has caught up. Each
        // copy interrupts that read, so it keeps its first mark: a moving one it would never reach.
        if self.confirmed.is_none() || context.lineup.members.contains(&context.me) {
            self.index = if is_commit_point { own } else { furthest.unwrap_or(own) };
        }
        (self.confirmed, self.open) = (Some(ticket), self.open.filter(|&open| open > ticket));
        context.host.confirm_reads(ticket, self.index);
    }
}
