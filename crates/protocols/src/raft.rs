//! TiKV's `raft` crate, unmodified, as a [`Protocol`].

mod clock;
mod log;
mod members;

use std::time::Duration;

use protobuf::Message as _;
use raft::eraftpb::{Entry, EntryType, Message, MessageType};
use raft::{Config, INVALID_ID, ProgressState, RawNode, SnapshotStatus, StateRole};
use recipe_wire::{Incarnation, Verified};

use self::clock::Clock;
use self::log::Log;
use crate::promise::Promise;
use crate::{Host, Outlook, Position, Protocol, Setup, Unavailable, View};

const MESSAGE_BYTES_MAX: u64 = 1 << 20;
/// For how many timeouts a follower ignores a leader under which its requests stalled.
const SHUN_TIMEOUTS: u32 = 4;
/// After how many timeouts of only forwarded requests a leader moves to where the clients are.
const FOLLOW_TIMEOUTS: u32 = 5;

/// Raft with pre-vote, check-quorum and read index, its log in trusted memory.
pub struct Raft {
    node: RawNode<Log>,
    clock: Clock,
    timeout: Duration,
    view: View,
    settled: u64,
    /// The term and leader under which open requests were made.
    reign: (u64, u64),
    /// The newest read, held until an entry of this term is committed: Raft drops it before.
    read: Option<u64>,
    /// A snapshot message names a state without carrying it, so it waits here for the copy.
    snapshot: Option<Message>,
    /// The leader that is ignored, and until when.
    shunned: Option<(Incarnation, Duration)>,
    /// When the present run of forwarded requests, with no direct one among them, began and ended.
    forwarded: Option<(Duration, Duration)>,
    promise: Promise,
    /// Counts reigns and changes of configuration.
    tenure: u64,
    /// The last term in which this leader named an heir, who may be elected despite any promise.
    heir_term: u64,
    leaving: bool,
    is_eager: bool,
}

impl Raft {
    /// Starts as a follower, or as the leader if there is no other founder.
    pub fn new(setup: Setup) -> Self {
        let log = Log::new(&setup);
        let config = Config {
            id: setup.me.0,
            applied: log.applied(),
            pre_vote: true,
            check_quorum: true,
            max_size_per_msg: MESSAGE_BYTES_MAX,
            ..Clock::config()
        };
        let logger = slog::Logger::root(slog::Discard, slog::o!());
        let mut node = RawNode::new(&config, log, &logger).expect("the configuration is valid");
        if setup.founders == [setup.me] {
            node.campaign().expect("a lone voter may campaign");
        }
        Self {
            node,
            clock: Clock::new(setup.timeout),
            timeout: setup.timeout,
            view: View::default(),
            settled: 0,
            reign: (0, INVALID_ID),
            read: None,
            snapshot: None,
            shunned: None,
            forwarded: None,
            promise: Promise::new(setup.lease_term),
            tenure: 0,
            heir_term: 0,
            leaving: false,
            is_eager: setup.is_durable,
        }
    }

    /// Tells followers of every commit at once, rather than with the next message.
    pub fn eager(self) -> Self {
        Self { is_eager: true, ..self }
    }

    fn is_leader(&self) -> bool {
        self.node.raft.state == StateRole::Leader
    }

    /// Raft's own limit starts afresh with each term, so elections alone could outgrow it.
    fn has_room(&self) -> bool {
        self.node.store().has_room(self.node.raft.raft_log.unstable.entries_size)
    }

    fn leader(&self) -> Option<Incarnation> {
        Some(Incarnation(self.node.raft.leader_id)).filter(|leader| leader.0 != INVALID_ID)
    }

    /// Raft rejects only messages that it has no use for, such as a stranger's response.
    fn step(&mut self, message: Message) {
        let _ = self.node.step(message);
    }

    fn run_timers(&mut self, now: Duration) {
        if self.clock.advance(now, &mut self.node) && self.is_leader() {
            // Nothing reports a lost snapshot message, and a fresh one costs a few bytes.
            let waiting = (self.node.raft.prs().iter())
                .filter(|(_, progress)| progress.state == ProgressState::Snapshot);
            for id in waiting.map(|(&id, _)| id).collect::<Vec<_>>() {
                self.node.report_snapshot(id, SnapshotStatus::Failure);
            }
        }
    }

    /// Lets the waiting snapshot in once the state is there, and else asks for the state.
    fn install_snapshot(&mut self, host: &mut dyn Host) {
        let raft = &self.node.raft;
        let Some(message) = self.snapshot.take().filter(|message| message.term >= raft.term) else {
            return;
        };
        let metadata = message.get_snapshot().get_metadata();
        let (index, term) = (metadata.index, metadata.term);
        let in_log = index <= raft.raft_log.committed || raft.raft_log.match_term(index, term);
        if in_log || host.applied().is_some_and(|state| state.index >= index) {
            self.step(message);
        } else {
            host.catch_up(Position { index, term });
            self.snapshot = Some(message);
        }
    }

    /// A leader that clients cannot reach passes its role to the follower that they can.
    fn note_forwarded(&mut self, from: Incarnation, now: Duration) {
        let began = match self.forwarded {
            Some((began, ended)) if now < ended + 2 * self.timeout => began,
            _ => now,
        };
        self.forwarded = Some((began, now));
        self.node.skip_bcast_commit(false);
        if now >= began + FOLLOW_TIMEOUTS * self.timeout && self.view.voters.contains(&from) {
            self.forwarded = None;
            self.name_heir(from.0);
        }
    }

    fn name_heir(&mut self, heir: u64) {
        self.heir_term = self.node.raft.term;
        self.node.transfer_leader(heir);
    }

    fn note_reign(&mut self, host: &mut dyn Host) {
        let reign = (self.node.raft.term, self.node.raft.leader_id);
        if reign != self.reign {
            if reign.0 != self.reign.0 {
                self.shunned = None;
            }
            (self.reign, self.forwarded, self.tenure) = (reign, None, self.tenure + 1);
            host.interrupt();
        }
    }

    /// The context names this replica and the ticket, so none is ever used twice.
    fn start_read(&mut self) {
        if self.node.raft.commit_to_current_term()
            && let Some(ticket) = self.read.take()
        {
            self.node.read_index([ticket, self.node.raft.id].map(u64::to_le_bytes).concat());
        }
    }

    fn handle_ready(&mut self, host: &mut dyn Host) {
        let mut ready = self.node.ready();
        if !ready.snapshot().is_empty() {
            self.node.mut_store().restore(ready.snapshot());
        }
        self.node.mut_store().append(ready.take_entries());
        let messages = [ready.take_messages(), ready.take_persisted_messages()];
        let (committed, reads) = (ready.take_committed_entries(), ready.take_read_states());
        // Raft must not be stepped while a ready is out, so the rest comes after this.
        let mut rest = self.node.advance_append(ready);

        for message in messages.into_iter().flatten().chain(rest.take_messages()) {
            self.send(&message, host);
        }
        for entry in committed.iter().chain(rest.committed_entries()) {
            self.apply(entry, host);
        }
        self.node.advance_apply();
        for read in reads {
            let ticket = read.request_ctx.first_chunk().expect("contexts are made here");
            host.confirm_reads(u64::from_le_bytes(*ticket), read.index);
        }
    }

    fn send(&mut self, message: &Message, host: &mut dyn Host) {
        let to = Incarnation(message.to);
        let is_bulk = message.msg_type == MessageType::MsgAppend && !message.entries.is_empty();
        if is_bulk && (!host.is_linked(to) || host.is_congested(to)) {
            return self.node.report_unreachable(to.0);
        }
        host.send(to, &mut |out| message.write_to_vec(out).expect("a vector takes any bytes"));
    }

    fn apply(&mut self, entry: &Entry, host: &mut dyn Host) {
        let position = Position { index: entry.index, term: entry.term };
        if entry.entry_type == EntryType::EntryNormal {
            host.apply(position, &entry.data);
        } else {
            self.apply_change(entry);
            host.apply(position, &[]);
        }
        self.node.mut_store().note_applied(entry);
    }

    fn compact(&mut self, host: &dyn Host) {
        let needed = (self.node.raft.prs().iter())
            .filter(|&(&id, _)| self.is_leader() && host.is_linked(Incarnation(id)))
            .map(|(_, progress)| progress.matched.max(progress.pending_snapshot))
            .min();
        self.node.mut_store().compact(needed.unwrap_or(u64::MAX));
    }
}

impl Protocol for Raft {
    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable> {
        let leader = self.leader().ok_or(Unavailable)?;
        if !self.is_leader() && (!host.is_linked(leader) || host.is_congested(leader)) {
            return Err(Unavailable);
        }
        if self.is_leader() && !self.has_room() {
            return Err(Unavailable);
        }
        self.forwarded = None;
        self.node.propose(Vec::new(), batch).map_err(|_| Unavailable)
    }

    fn read(&mut self, ticket: u64, _: &mut dyn Host) {
        (self.read, self.forwarded) = (Some(ticket), None);
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        let now = host.now();
        self.run_timers(now);
        if self.shunned.is_some_and(|(leader, until)| leader == from && now < until) {
            return;
        }
        let Ok(message) = Message::parse_from_bytes(&message) else { return };
        let is_promised = self.promise.stands(now);
        match message.msg_type {
            MessageType::MsgAppend if host.applied().is_none() => {}
            MessageType::MsgHeartbeat if message.term >= self.node.raft.term => {
                self.promise.give(now);
                self.step(message);
            }
            MessageType::MsgRequestVote
                if is_promised && message.context != raft::CAMPAIGN_TRANSFER => {}
            MessageType::MsgSnapshot => {
                self.snapshot = Some(message);
                self.install_snapshot(host);
            }
            MessageType::MsgPropose if self.is_leader() && !self.has_room() => {}
            MessageType::MsgPropose | MessageType::MsgReadIndex if self.is_leader() => {
                self.step(message);
                self.note_forwarded(from, now);
            }
            _ => self.step(message),
        }
        self.note_reign(host);
    }

    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host) {
        self.node.report_unreachable(peer.0);
        self.node.report_snapshot(peer.0, SnapshotStatus::Failure);
        if self.leader() == Some(peer) {
            host.interrupt();
        }
        // At genesis the first founder need not wait out a timeout to see that nobody leads.
        let raft = &self.node.raft;
        if raft.term == log::GENESIS.term
            && self.view.voters.first() == Some(&Incarnation(raft.id))
            && raft.promotable()
        {
            self.node.campaign().expect("a voter may campaign");
        }
    }

    fn reconfigure(&mut self, view: &View, _: &mut dyn Host) {
        self.view = view.clone();
        self.clock.rank =
            view.voters.iter().take_while(|voter| voter.0 != self.node.raft.id).count();
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        self.run_timers(host.now());
        self.promise.stands(host.now());
        self.install_snapshot(host);
        loop {
            self.note_reign(host);
            self.follow_view(host);
            self.start_read();
            if !self.node.has_ready() {
                break;
            }
            self.handle_ready(host);
        }
        // Only a follower that forwards has clients who wait for news of a commit.
        let awaited = self.is_eager
            || self.forwarded.is_some_and(|(_, last)| host.now() < last + self.timeout);
        self.node.skip_bcast_commit(!awaited && self.node.raft.commit_to_current_term());
        self.compact(host);
        self.clock.deadline(&self.node)
    }

    fn outlook(&self) -> Outlook {
        let role = match self.node.raft.state {
            StateRole::Leader => "leader",
            StateRole::Follower => "follower",
            StateRole::PreCandidate | StateRole::Candidate => "candidate",
        };
        let (raft, leader) = (&self.node.raft, self.leader());
        Outlook {
            writes: leader,
            reads: leader,
            settled: self.settled,
            held_bytes: self.node.store().bytes(),
            tenure: (self.is_leader() && raft.term != self.heir_term).then_some(self.tenure),
            ..Outlook::new(role)
        }
    }

    /// The peer that waits may be the one whose acknowledgement this leader needs to commit.
    fn decided(&mut self, position: Position) {
        if self.is_leader() {
            self.node.raft.raft_log.maybe_commit(position.index, position.term);
        }
    }

    /// Ignoring the leader is a lost message to Raft, and leads to an election only if a majority
    /// does the same.
    fn stalled(&mut self, host: &mut dyn Host) {
        let is_following_voter = !self.is_leader() && self.node.raft.promotable();
        if let Some(leader) = self.leader().filter(|_| is_following_voter) {
            self.shunned = Some((leader, host.now() + SHUN_TIMEOUTS * self.timeout));
        }
    }

    fn hand_over(&mut self) {
        self.leaving = true;
    }
}
