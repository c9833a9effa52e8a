//! One client request on its way through its rounds.

mod read;
mod write;

use std::collections::BTreeSet;

use recipe_wire::kv::{Item, Outcome, Refusal};
use recipe_wire::{Incarnation, KEY_BYTES_MAX, Malformed};

use super::message::{Ask, Cell, RoundId, Tell};
use super::query::Query;
use super::{Set, Site};
use crate::{Host, Request};

#[derive(Hash)]
pub struct Task {
    ticket: u64,
    body: Vec<u8>,
    scope: Vec<u8>,
}

#[derive(Hash)]
pub enum Job {
    Read(Task),
    Write(Task),
    /// Confirms the reads up to this ticket.
    Barrier(u64),
}

impl Job {
    pub fn new(ticket: u64, request: Request<'_>) -> Self {
        let task = Task { ticket, body: request.body.to_vec(), scope: request.scope.to_vec() };
        if request.is_write { Self::Write(task) } else { Self::Read(task) }
    }
}

/// A scan's place among the keys.
#[derive(Hash)]
struct Page {
    prefix: Vec<u8>,
    after: Option<Vec<u8>>,
    limit: u32,
    /// The keys that the quorum has listed.
    keys: BTreeSet<Vec<u8>>,
    /// Past this key some listing was cut short, so keys may be missing.
    horizon: Option<Vec<u8>>,
}

#[derive(Hash)]
enum Round {
    /// Gathers the keys of a scan.
    List(Page),
    Query(Query, Option<Page>),
    /// Makes a quorum hold these cells.
    Store(Vec<u8>, Then),
    Done(Vec<u8>),
}

/// What follows once a quorum holds some cells.
#[derive(Hash)]
enum Then {
    Reply(Vec<u8>),
    List(Box<Page>),
}

impl Then {
    fn after_storing(self, cells: Vec<u8>) -> Round {
        match self {
            _ if !cells.is_empty() => Round::Store(cells, self),
            Self::Reply(reply) => Round::Done(reply),
            Self::List(page) => Round::List(*page),
        }
    }
}

#[derive(Hash)]
pub struct Operation {
    id: RoundId,
    job: Job,
    round: Round,
    asked: Set,
    answered: Set,
}

fn admit(key: &[u8], scope: &[u8]) -> Result<(), Refusal> {
    match key {
        _ if key.len() > KEY_BYTES_MAX => Err(Refusal::KeyTooLong),
        _ if !key.starts_with(scope) => Err(Refusal::OutOfScope),
        _ => Ok(()),
    }
}

fn refuse(refusal: Refusal) -> Round {
    let mut reply = Vec::new();
    Outcome::Refused(refusal).encode(&mut reply);
    Round::Done(reply)
}

impl Operation {
    pub fn begin(id: u64, job: Job, site: &mut Site, host: &mut dyn Host) -> Self {
        let round = match &job {
            Job::Read(task) => read::begin(task, site, host.registers()),
            Job::Write(task) => write::begin(task, site, host.registers()),
            Job::Barrier(_) => Round::Query(Query::default(), None),
        };
        let mut operation = Self {
            id: RoundId { operation: id, round: 0 },
            job,
            round: Round::Done(Vec::new()),
            asked: 0,
            answered: 0,
        };
        operation.enter(round, site, host);
        operation
    }

    pub fn bytes(&self) -> usize {
        match &self.round {
            Round::Query(query, _) => query.bytes(),
            Round::Store(cells, Then::Reply(reply)) => cells.len() + reply.len(),
            Round::Store(cells, Then::List(_)) => cells.len(),
            Round::List(_) | Round::Done(_) => 0,
        }
    }

    /// Starts a round, and takes this replica's own part in it.
    fn enter(&mut self, round: Round, site: &mut Site, host: &mut dyn Host) {
        self.id.round += 1;
        (self.round, self.asked, self.answered) = (round, site.bit(site.me), site.own_vote());
        match &mut self.round {
            Round::Store(cells, _) => {
                host.registers().prefetch(&mut Cell::keys(cells), true);
                for Cell { key, stamp, value } in Cell::run(cells).flatten() {
                    if !site.merge(key, stamp, value, host.registers()) {
                        self.answered = 0;
                    }
                }
            }
            Round::List(page) => {
                let mut cells = Vec::new();
                let more = super::acceptor::list(
                    &page.prefix,
                    page.after.as_deref(),
                    page.limit,
                    host.registers(),
                    &mut cells,
                );
                page.hear(&cells, more);
            }
            Round::Query(..) | Round::Done(_) => {}
        }
    }

    pub fn ask_again(&mut self, peer: Set) {
        self.asked &= !peer | self.answered;
    }

    /// Moves into a new view, and returns whether the operation goes on.
    ///
    /// A write that has its stamps keeps them. Anything else has had no effect and is declined,
    /// so that its credential is checked again.
    pub fn carry_over(&mut self, site: &mut Site, host: &mut dyn Host) -> bool {
        match (std::mem::replace(&mut self.round, Round::Done(Vec::new())), &self.job) {
            (round @ (Round::Store(_, Then::Reply(_)) | Round::Done(_)), _)
            | (round, Job::Barrier(_)) => {
                self.enter(round, site, host);
                true
            }
            (_, Job::Read(task) | Job::Write(task)) => {
                host.finish(task.ticket, None);
                false
            }
        }
    }

    pub fn receive(
        &mut self,
        from: Incarnation,
        id: RoundId,
        tell: Tell<'_>,
        site: &mut Site,
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        let from = site.bit(from);
        match (&mut self.round, tell) {
            _ if id != self.id => return Ok(()),
            (Round::List(page), Tell::Listing { cells, more, .. }) => page.hear(cells, more),
            (Round::Query(query, _), Tell::Verdicts(verdicts)) => {
                query.hear(from, verdicts, site, host.registers())?
            }
            (Round::Store(..), Tell::Stored) => {}
            _ => return Err(Malformed),
        }
        self.answered |= from;
        Ok(())
    }

    /// Moves on from each round that has its quorum, and returns whether the operation goes on.
    pub fn advance(&mut self, site: &mut Site, host: &mut dyn Host) -> bool {
        if let Job::Read(task) | Job::Write(task) = &self.job
            && !host.is_awaited(task.ticket)
        {
            return false;
        }
        while self.has_quorum(site) {
            let next =
                match (std::mem::replace(&mut self.round, Round::Done(Vec::new())), &self.job) {
                    (_, Job::Barrier(ticket)) => {
                        host.confirm_reads(*ticket, 0);
                        return false;
                    }
                    (
                        Round::Store(_, Then::Reply(reply)) | Round::Done(reply),
                        Job::Read(task) | Job::Write(task),
                    ) => {
                        host.finish(task.ticket, Some(&reply));
                        return false;
                    }
                    (Round::Store(_, Then::List(page)), _) => Round::List(*page),
                    (Round::List(page), _) => read::query_page(page, site, host.registers()),
                    (Round::Query(query, Some(page)), _) => read::finish_page(&query, page, site),
                    (Round::Query(query, None), Job::Read(task)) => {
                        read::finish(&query, task, site)
                    }
                    (Round::Query(query, None), Job::Write(task)) => {
                        write::stamp(&query, task, site, host.registers())
                    }
                };
            self.enter(next, site, host);
        }
        self.ask_the_rest(site, host);
        true
    }

    fn has_quorum(&self, site: &Site) -> bool {
        match &self.round {
            Round::Done(_) => true,
            _ if !site.is_quorum(self.answered) => false,
            Round::Query(query, _) if matches!(self.job, Job::Read(_)) => {
                query.len() == 0 || query.settled(site) > 0
            }
            _ => true,
        }
    }

    fn ask_the_rest(&mut self, site: &Site, host: &mut dyn Host) {
        let ask = match &self.round {
            Round::List(Page { prefix, after, limit, .. }) => {
                Ask::List { prefix, after: after.as_deref(), limit: *limit }
            }
            Round::Query(query, _) => Ask::Query(&query.cells),
            Round::Store(cells, _) => Ask::Store(cells),
            Round::Done(_) => return,
        };
        let unasked = (site.quorums[0] | site.quorums[1]) & !self.asked;
        for (bit, &member) in
            site.members.iter().enumerate().filter(|(bit, _)| unasked >> bit & 1 == 1)
        {
            if host.is_linked(member) && !host.is_congested(member) {
                site.ask(member, self.id, ask, host);
                self.asked |= 1 << bit;
            }
        }
    }
}

impl Page {
    fn hear(&mut self, cells: &[u8], more: bool) {
        let keys: Vec<&[u8]> = Cell::keys(cells).collect();
        if let Some(&last) = keys
            .last()
            .filter(|&&last| more && self.horizon.as_deref().is_none_or(|horizon| last < horizon))
        {
            self.horizon = Some(last.to_vec());
        }
        self.keys.extend(keys.into_iter().map(<[u8]>::to_vec));
    }
}
