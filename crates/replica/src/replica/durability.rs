//! Holds each answer back until the state that it came from would survive a power cut.
//!
//! Replicas log what they have applied, and tell each other how far their disks have come. Reads
//! wait too, or a client could see a write that a recovery then lacks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use recipe_journal::Mark;
use recipe_protocols::{Order, View};
use recipe_shield::{LinkId, Links};
use recipe_wire::Incarnation;

use super::clients::Caller;
use super::{Replica, around};
use crate::peers::Notice;
use crate::{DiskProgress, NodeState};

struct Held {
    index: u64,
    /// Zero unless the answer speaks of the roster.
    epoch: u64,
    caller: Caller,
    message: Vec<u8>,
}

impl Held {
    fn weight(&self) -> usize {
        self.message.len() + 64
    }
}

#[derive(Default)]
pub struct Keeping {
    pub view: View,
    /// When this turn began.
    pub now: Duration,
    /// What each member's disk has kept, this replica's included.
    marks: BTreeMap<Incarnation, Mark>,
    /// The index and the epoch that enough disks have.
    safe: (Option<u64>, u64),
    held: VecDeque<Held>,
    held_bytes: usize,
}

impl Keeping {
    pub fn hear(&mut self, member: Incarnation, mark: Mark) {
        self.marks.insert(member, mark);
    }

    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    pub fn forget(&mut self, link: LinkId) {
        self.held.retain(|held| held.caller.link != link);
        self.held_bytes = self.held.iter().map(Held::weight).sum();
    }

    /// The highest that a quorum has reached. A mark from under later voters does not count,
    /// because this replica's idea of a quorum is then out of date.
    fn of_quorum(&self, part: fn(&Mark) -> u64) -> Option<u64> {
        let reached = |member| {
            let mark = self.marks.get(&member);
            mark.filter(|mark| mark.voters_since <= self.view.voters_since).map(part)
        };
        let is_safe =
            |&candidate: &u64| self.view.is_quorum(|member| reached(member) >= Some(candidate));
        self.marks.values().map(part).filter(is_safe).max()
    }
}

impl Replica {
    /// Whether an answer from the present state may leave at once.
    pub(super) fn is_kept(&self) -> bool {
        self.data.journal().is_none_or(|journal| Some(journal.index()) <= self.keeping.safe.0)
    }

    /// Whether so much waits for disks that no request should be taken.
    pub(super) fn is_backed_up(&self) -> bool {
        self.keeping.held_bytes > self.limits.pending_bytes_max
    }

    /// Sends an answer once enough disks have the present state, and the roster at `epoch`.
    pub(super) fn send_kept(
        &mut self,
        caller: Caller,
        epoch: u64,
        links: &mut Links,
        write: impl FnOnce(&mut Self, &mut Vec<u8>),
    ) {
        match self.data.journal().map(|journal| journal.index()) {
            Some(index) if !self.is_kept() || epoch > self.keeping.safe.1 => {
                let mut held = Held { index, epoch, caller, message: Vec::new() };
                write(self, &mut held.message);
                self.keeping.held_bytes += held.weight();
                self.keeping.held.push_back(held);
            }
            _ => {
                caller.time(self.keeping.now, &mut self.counters);
                links.send(caller.link, |out| write(self, out));
            }
        }
    }

    /// The newest epoch at which both protocols have settled, and the disk has what they held then.
    pub(super) fn settled(&self) -> u64 {
        match self.data.journal() {
            Some(journal) => journal.kept().map_or(0, |mark| mark.settled),
            None => self.protocols_settled(),
        }
    }

    fn protocols_settled(&self) -> u64 {
        self.data.outlook().settled.min(self.council.outlook().settled)
    }

    /// Whether this replica's disk, if it has one, takes its part.
    pub(super) fn is_logging(&self) -> bool {
        self.data.journal().is_none_or(|journal| journal.is_logging())
    }

    pub fn disk(&self) -> Option<DiskProgress> {
        self.data.journal().map(|journal| DiskProgress {
            is_logging: journal.is_logging(),
            applied: journal.index(),
            kept: journal.kept().map_or(0, |mark| mark.index),
        })
    }

    pub(super) fn tell_kept(&self, link: LinkId, links: &mut Links) {
        self.keeping
            .marks
            .get(&self.me.incarnation)
            .inspect(|&&mark| Notice::Kept(mark).send(link, links));
    }

    /// Gives the journal its turn, tells the peers of its progress, and sends what is now safe.
    pub(super) fn tend_disk(&mut self, now: Duration, links: &mut Links) {
        if self.data.journal().is_none() {
            return;
        }
        let settled = self.protocols_settled();
        if let Err(error) =
            self.data.tend_journal(self.council.state(), settled, around!(self, now, links))
        {
            self.membership.state = NodeState::Failed(error.to_string());
            return;
        }
        let (order, kept) =
            (self.data.outlook().order, self.data.journal().and_then(|it| it.kept()));
        if let Some(mark) = kept {
            self.on_kept(mark, order, links);
        }
        let keeping = &mut self.keeping;
        keeping.marks.retain(|&member, _| !self.council.state().has_retired(member));
        let index = match order {
            Order::Total => keeping.of_quorum(|mark| mark.index),
            // The others vouched from their disks, so only this replica's own part is open.
            Order::PerKey => kept.map(|mark| mark.index),
        };
        let epoch = keeping.of_quorum(|mark| mark.epoch).unwrap_or(0);
        let (index, epoch) = (keeping.safe.0.max(index), keeping.safe.1.max(epoch));
        keeping.safe = (index, epoch);
        while let Some(held) =
            keeping.held.pop_front_if(|held| Some(held.index) <= index && held.epoch <= epoch)
        {
            keeping.held_bytes -= held.weight();
            held.caller.time(now, &mut self.counters);
            links.send_bytes(held.caller.link, &held.message);
        }
    }

    fn on_kept(&mut self, mark: Mark, order: Order, links: &mut Links) {
        let told = self.keeping.marks.insert(self.me.incarnation, mark);
        let is_news = |told: Mark| {
            told.epoch != mark.epoch || order == Order::Total && told.index != mark.index
        };
        if told.is_none_or(is_news) {
            self.peers.values().for_each(|peer| self.tell_kept(peer.link, links));
        }
        // Having settled in its seat, this replica has all that the seat's earlier holders had.
        let place = self.roster().place(&self.me.seat);
        if place.is_some_and(|place| {
            place.holder == Some(self.me.incarnation) && mark.settled >= place.held_since
        }) && let Some(journal) = self.data.journal_mut()
        {
            journal.release_inherited();
        }
    }
}
