//! What Chain Replication and AllConcur both leave to others: who takes part, and what happens
//! when that changes.
//!
//! Each runs as a [`Flow`] among one fixed [`Lineup`], which consensus decrees and which always
//! holds a majority. A member that learns of a newer lineup stops taking part in its own. The new
//! members then start from the best ledger among them, and since majorities overlap, that ledger
//! has everything that an earlier lineup decided.

mod arbiter;
mod bench;
mod flow;
mod handover;
mod ledger;
mod reads;
#[cfg(test)]
mod tests;
mod watch;

use std::time::Duration;

use recipe_wire::{Incarnation, Malformed, Verified, decode, encode_into};
use serde::{Deserialize, Serialize};

pub use self::flow::{Context, Flow, Stuck};
use self::handover::Handover;
pub use self::ledger::{Batch, Ledger};
use self::reads::Reads;
use self::watch::{Beat, Condition, Fitness, Watch};
use crate::promise::Promise;
use crate::{Host, Outlook, Position, Protocol, Setup, Unavailable, View};

/// After how many timeouts out of service a member suspects the arbiter itself.
const APPEAL_TIMEOUTS: u32 = 5;

/// The replicas that order batches for now.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Lineup {
    /// The number of its decree, and the term of the batches that it orders.
    pub number: u64,
    /// A majority of the voters, and while they change, of the outgoing ones too.
    pub members: Vec<Incarnation>,
    /// The voters when it was chosen.
    pub voters: Vec<Incarnation>,
    /// The epoch at which they became so.
    pub voters_since: u64,
}

impl Lineup {
    /// The greatest value that a majority of voters has reached.
    pub fn majority_mark(&self, mark: impl Fn(Incarnation) -> Option<u64>) -> Option<u64> {
        let mut marks: Vec<_> = self.voters.iter().map(|&voter| mark(voter)).collect();
        marks.sort_unstable();
        *marks.get(marks.len().checked_sub(1)? / 2)?
    }
}

#[derive(Serialize, Deserialize)]
enum Message<'a> {
    Beat(Beat),
    Handover(u64, #[serde(borrow)] handover::Message<'a>),
    Reads(u64, reads::Message),
    /// The flow's own message follows.
    Flow(u64),
}

fn send(host: &mut dyn Host, to: Incarnation, message: &impl Serialize) {
    host.send(to, &mut |out| encode_into(message, out));
}

#[derive(Hash)]
enum Stage<F> {
    /// Not in the lineup. It copies the state up to the target, to be worth adding.
    Outside {
        target: Option<(Position, Duration)>,
    },
    Starting(Handover),
    Running(F),
    Stuck,
}

/// A [`Flow`], made into a whole protocol.
#[derive(Hash)]
pub struct Succession<F> {
    me: Incarnation,
    timeout: Duration,
    view: View,
    lineup: Lineup,
    stage: Stage<F>,
    /// When the lineup was adopted.
    since: Duration,
    /// When it last saw a lineup that had lasted, or had no part in one.
    served: Duration,
    appealed: Duration,
    ledger: Ledger,
    watch: Watch,
    reads: Reads,
    /// To the commit point of a lineup whose read this replica confirmed.
    promise: Promise,
    settled: u64,
    is_leaving: bool,
    arbiter: arbiter::Arbiter,
}

impl<F: Flow> Succession<F> {
    /// Starts outside any lineup: the first is decreed like every other.
    pub fn new(setup: Setup) -> Self {
        Self {
            me: setup.me,
            timeout: setup.timeout,
            view: View::default(),
            lineup: Lineup::default(),
            stage: Stage::Outside { target: None },
            since: Duration::ZERO,
            served: Duration::ZERO,
            appealed: Duration::ZERO,
            ledger: Ledger::new(setup.log_bytes_max / 8, setup.undecided_bytes_max),
            watch: Watch::new(setup.timeout),
            reads: Reads::default(),
            promise: Promise::new(setup.lease_term),
            settled: 0,
            is_leaving: false,
            arbiter: arbiter::Arbiter::default(),
        }
    }

    fn adopt(&mut self, lineup: Lineup, host: &mut dyn Host) {
        if lineup.number <= self.lineup.number {
            return;
        }
        self.ledger.apply(host);
        (self.lineup, self.since, self.reads) = (lineup, host.now(), Reads::default());
        host.interrupt();
        self.stage = if !self.lineup.members.contains(&self.me) {
            Stage::Outside { target: None }
        } else {
            Stage::Starting(Handover::begin(&mut self.context(host)))
        };
    }

    fn context<'a>(&'a mut self, host: &'a mut dyn Host) -> Context<'a> {
        Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host }
    }

    fn in_flow(
        &mut self,
        host: &mut dyn Host,
        step: impl FnOnce(&mut F, &mut Context<'_>) -> Result<(), Stuck>,
    ) {
        let Stage::Running(flow) = &mut self.stage else { return };
        let is_whole = host.applied() == Some(self.ledger.applied());
        let context =
            &mut Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host };
        if !is_whole || step(flow, context).is_err() {
            self.stage = Stage::Stuck;
        }
    }

    /// Every member holds the inherited ledger, so all of it is decided.
    fn run(&mut self, host: &mut dyn Host) {
        self.ledger.commit(self.ledger.last());
        self.stage = Stage::Running(F::start(&self.context(host)));
    }

    fn handle(
        &mut self,
        from: Incarnation,
        bytes: &[u8],
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        let (message, rest) = recipe_wire::decode_prefix(bytes)?;
        if let Message::Handover(_, handover::Message::Report(lineup, _)) = &message {
            self.adopt(lineup.clone(), host);
        }
        let number = self.lineup.number;
        let context =
            &mut Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host };
        match (message, &mut self.stage) {
            (Message::Beat(beat), _) => self.watch.receive(from, beat),
            (Message::Handover(of, message), Stage::Starting(handover)) if of == number => {
                handover.receive(from, message, context);
            }
            (Message::Reads(of, message), _) if of == number => {
                if matches!(message, reads::Message::Ask { .. })
                    && F::is_commit_point(from, context.lineup)
                {
                    self.promise.give(context.host.now());
                }
                self.reads.receive(from, message, context);
            }
            (Message::Flow(of), stage) if of == number => {
                // The sender runs, so it knows that every member is ready.
                if let Stage::Starting(_) = stage {
                    self.run(host);
                }
                self.in_flow(host, |flow, context| flow.receive(from, rest, context));
            }
            _ => {}
        }
        Ok(())
    }

    fn advance(&mut self, host: &mut dyn Host) {
        let now = host.now();
        let is_promised = self.promise.stands(now);
        let context =
            &mut Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host };
        match &mut self.stage {
            Stage::Starting(handover) => {
                // A lineup runs only when all are ready, so one member's promise holds it back.
                if !is_promised && handover.advance(context) {
                    self.run(host);
                } else if now >= self.since + 3 * self.timeout {
                    self.stage = Stage::Stuck;
                }
            }
            Stage::Outside { target } => {
                let furthest = self.watch.furthest();
                let is_wanted = self.view.voters.contains(&self.me) && !self.is_leaving;
                let is_old = target.is_none_or(|(_, set)| now >= set + self.timeout);
                let is_read = (self.ledger.applied().index + 1..=furthest.index)
                    .contains(&self.reads.index());
                if (is_wanted && is_old || is_read) && host.applied().is_some() {
                    *target = Some((furthest, now));
                    self.ledger.reach(furthest, host);
                }
            }
            Stage::Running(_) | Stage::Stuck => {}
        }
        self.in_flow(host, F::turn);
    }

    fn condition(&self, host: &dyn Host) -> Condition {
        let is_copying =
            matches!(self.stage, Stage::Starting(_)) && host.now() < self.since + self.timeout;
        let is_behind = matches!(self.stage, Stage::Outside { target: None });
        let fitness = if host.applied().is_none() && !is_copying {
            Fitness::Unfit
        } else if self.is_leaving || is_behind || !self.view.voters.contains(&self.me) {
            Fitness::Reluctant
        } else {
            Fitness::Fit
        };
        let stuck_in = matches!(self.stage, Stage::Stuck).then_some(self.lineup.number);
        self.watch.condition(fitness, stuck_in)
    }

    fn appeal_if_overdue(&mut self, host: &mut dyn Host) {
        let (now, patience) = (host.now(), APPEAL_TIMEOUTS * self.timeout);
        // New lineups alone are no service: the arbiter's host may spoil each in turn.
        let has_lasted =
            matches!(self.stage, Stage::Running(_)) && now >= self.since + self.timeout;
        if has_lasted || matches!(self.stage, Stage::Outside { .. }) {
            self.served = now;
        } else if now >= self.served + patience && now >= self.appealed + 3 * patience {
            self.appealed = now;
            host.appeal();
        }
    }
}

impl<F: Flow> Protocol for Succession<F> {
    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable> {
        let mut result = Err(Unavailable);
        self.in_flow(host, |flow, context| {
            result = flow.submit(batch, context);
            Ok(())
        });
        result
    }

    fn read(&mut self, ticket: u64, host: &mut dyn Host) {
        let context =
            &mut Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host };
        self.reads.start(ticket, context);
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        if self.handle(from, &message, host).is_err() {
            self.link_reset(from, host);
        }
    }

    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host) {
        self.watch.link_reset(peer);
        if self.lineup.members.contains(&peer) {
            if let Stage::Starting(_) = self.stage {
                self.stage = Stage::Stuck;
            }
            self.in_flow(host, |flow, context| flow.suspect(peer, context));
            self.reads.ask_again(peer, self.lineup.number, host);
        }
    }

    fn reconfigure(&mut self, view: &View, host: &mut dyn Host) {
        self.view = view.clone();
        self.watch.follow(view, self.me);
        if let Ok(lineup) = decode(&view.decree.text) {
            self.adopt(lineup, host);
        }
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        // Before the ledger follows a state that a repair has moved, so that the flow notices.
        self.in_flow(host, |_, _| Ok(()));
        self.ledger.apply(host);
        for member in self.watch.update(host.now()) {
            if self.lineup.members.contains(&member) {
                self.in_flow(host, |flow, context| flow.suspect(member, context));
            }
        }
        self.advance(host);
        self.ledger.apply(host);
        let is_running = matches!(self.stage, Stage::Running(_));
        let is_commit_point = is_running && F::is_commit_point(self.me, &self.lineup);
        let context =
            &mut Context { me: self.me, lineup: &self.lineup, ledger: &mut self.ledger, host };
        self.reads.confirm(is_commit_point, context);
        if is_running && self.lineup.voters_since == self.view.voters_since {
            self.settled = self.view.epoch;
        }
        self.appeal_if_overdue(host);

        let condition = self.condition(host);
        if host.is_arbiter() {
            let evidence = self.watch.conditions().chain([(self.me, &condition)]);
            self.arbiter.judge::<F>(evidence, &self.view, &self.lineup, self.timeout, host);
        }
        self.watch.beat(condition, self.ledger.applied(), host)
    }

    fn outlook(&self) -> Outlook {
        let mut outlook = Outlook::new("waiting");
        (outlook.settled, outlook.held_bytes, outlook.is_active) =
            (self.settled, self.ledger.bytes(), false);
        match self.stage {
            Stage::Running(_) => {
                let (role, writes, reads) = F::place(self.me, &self.lineup);
                (outlook.role, outlook.writes, outlook.reads) = (role, Some(writes), Some(reads));
                outlook.is_active = true;
                outlook.tenure =
                    F::is_commit_point(self.me, &self.lineup).then_some(self.lineup.number);
            }
            Stage::Outside { .. } => {
                outlook.role = "outside";
                // A shadow shows by a read that it has caught up.
                outlook.reads = self
                    .lineup
                    .members
                    .last()
                    .copied()
                    .filter(|_| self.view.shadows.contains(&self.me));
            }
            Stage::Starting(_) | Stage::Stuck => {}
        }
        outlook
    }

    fn decided(&mut self, position: Position) {
        self.ledger.commit_if_held(position);
    }

    fn stalled(&mut self, host: &mut dyn Host) {
        self.in_flow(host, |_, _| Err(Stuck));
    }

    fn hand_over(&mut self) {
        self.is_leaving = true;
    }
}
