//! How a new lineup comes to hold one ledger.
//!
//! Every member reports its ledger to every other. The one with the newest term, and then the
//! most entries, sends the others what they lack, unacknowledged batches included. The lineup
//! runs once each member has said that it holds that ledger.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use recipe_wire::Incarnation;
use recipe_wire::guard::Guard;
use serde::{Deserialize, Serialize};

use super::ledger::Entry;
use super::{Context, Lineup, send};
use crate::Position;

#[derive(Clone, Copy, Hash, Serialize, Deserialize)]
pub struct Report {
    term: u64,
    last: u64,
    applied: u64,
}

#[derive(Serialize, Deserialize)]
pub enum Message<'a> {
    /// It carries the lineup, since the receiver may not have heard the decree yet.
    Report(Lineup, Report),
    Entry {
        term: u64,
        #[serde(with = "serde_bytes")]
        batch: &'a [u8],
    },
    /// The entries that were sent follow this position, and are all.
    Sent(Position),
    Ready,
}

#[derive(Default, Hash)]
pub struct Handover {
    reports: BTreeMap<Incarnation, Report>,
    /// The old ledger stays until the new one can replace it at once: it may be the next best.
    entries: Vec<Entry>,
    start: Option<Position>,
    ready: BTreeSet<Incarnation>,
}

fn tell(to: Incarnation, message: Message<'_>, context: &mut Context<'_>) {
    send(context.host, to, &super::Message::Handover(context.lineup.number, message));
}

fn others(context: &Context<'_>) -> Vec<Incarnation> {
    context.lineup.members.iter().copied().filter(|&member| member != context.me).collect()
}

impl Handover {
    pub fn begin(context: &mut Context<'_>) -> Self {
        let ledger = &context.ledger;
        let report =
            Report { term: ledger.term, last: ledger.last(), applied: ledger.applied().index };
        for member in others(context) {
            tell(member, Message::Report(context.lineup.clone(), report), context);
        }
        let mut handover = Self::default();
        handover.on_report(context.me, report, context);
        handover
    }

    pub fn receive(&mut self, from: Incarnation, message: Message<'_>, context: &mut Context<'_>) {
        match message {
            Message::Report(_, report) => self.on_report(from, report, context),
            Message::Entry { term, batch } => {
                self.entries.push(Entry { term, batch: Rc::new(batch.to_vec()) })
            }
            Message::Sent(start) => self.start = Some(start),
            Message::Ready => drop(self.ready.insert(from)),
        }
    }

    fn on_report(&mut self, from: Incarnation, report: Report, context: &mut Context<'_>) {
        self.reports.insert(from, report);
        let merit =
            |report: &Report| Guard::BestLedger.holds().then_some((report.term, report.last));
        let best = self.reports.iter().max_by_key(|&(&member, report)| (merit(report), member));
        if self.reports.len() < context.lineup.members.len()
            || best.map(|(&member, _)| member) != Some(context.me)
        {
            return;
        }
        let applied = context.ledger.applied();
        for member in others(context) {
            // A member that has applied this far needs no term to know that it has.
            let theirs = Position { index: self.reports[&member].applied, term: 0 };
            let start = if theirs.index >= context.ledger.base() { theirs } else { applied };
            for index in start.index + 1..=context.ledger.last() {
                let Entry { term, batch } =
                    context.ledger.get(index).expect("it is past the base").clone();
                tell(member, Message::Entry { term, batch: &batch }, context);
            }
            tell(member, Message::Sent(start), context);
        }
        let unapplied = applied.index + 1..=context.ledger.last();
        self.entries = unapplied.filter_map(|index| context.ledger.get(index).cloned()).collect();
        self.start = Some(applied);
    }

    /// Takes the ledger over once the state has reached its start. Returns whether all have.
    pub fn advance(&mut self, context: &mut Context<'_>) -> bool {
        if let Some(start) = self.start {
            context.ledger.reach(start, context.host);
            if context.host.applied().is_some() && context.ledger.applied().index >= start.index {
                context.ledger.take_over(
                    context.lineup.number,
                    start.index,
                    std::mem::take(&mut self.entries),
                );
                self.start = None;
                self.ready.insert(context.me);
                others(context)
                    .into_iter()
                    .for_each(|member| tell(member, Message::Ready, context));
            }
        }
        self.ready.len() == context.lineup.members.len()
    }
}
