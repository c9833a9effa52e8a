//! Turns the host's clock into Raft's ticks.

use std::time::Duration;

use raft::{Config, RawNode, StateRole};

use super::log::Log;

const ELECTION_TICKS: usize = 30;
const HEARTBEAT_TICKS: usize = 5;
/// Voters time out one after another by rank, which avoids split votes and leaves nothing to
/// Raft's own random number generator.
const RANK_TICKS: usize = 4;
/// As many as there can be voters: two of one rank could tie for ever.
const RANKS: usize = 16;
/// A longer gap is this replica's own pause, and is not held against its peers.
const GAP_TICKS_MAX: u32 = 2 * HEARTBEAT_TICKS as u32;

pub struct Clock {
    tick: Duration,
    last_tick: Duration,
    ticks: usize,
    /// This replica's place among the voters.
    pub rank: usize,
}

impl Clock {
    pub fn new(timeout: Duration) -> Self {
        Self { tick: timeout / ELECTION_TICKS as u32, last_tick: Duration::ZERO, ticks: 0, rank: 0 }
    }

    pub fn config() -> Config {
        Config {
            heartbeat_tick: HEARTBEAT_TICKS,
            election_tick: ELECTION_TICKS,
            min_election_tick: ELECTION_TICKS,
            max_election_tick: Self::patience(RANKS - 1) + 1,
            ..Config::default()
        }
    }

    /// Two ticks more than the others' lease on the old leader, so that they will answer.
    fn patience(rank: usize) -> usize {
        ELECTION_TICKS + 2 + RANK_TICKS * (rank % RANKS)
    }

    /// Ticks up to `now`. Returns whether that completed an election timeout's worth of ticks.
    pub fn advance(&mut self, now: Duration, node: &mut RawNode<Log>) -> bool {
        self.last_tick = self.last_tick.max(now.saturating_sub(GAP_TICKS_MAX * self.tick));
        let periods = self.ticks / ELECTION_TICKS;
        while self.last_tick + self.tick <= now {
            node.raft.set_randomized_election_timeout(Self::patience(self.rank));
            node.tick();
            self.last_tick += self.tick;
            self.ticks += 1;
        }
        self.ticks / ELECTION_TICKS > periods
    }

    /// The next tick at which anything can happen.
    pub fn deadline(&self, node: &RawNode<Log>) -> Duration {
        let ticks = match node.raft.state {
            StateRole::Leader => HEARTBEAT_TICKS.saturating_sub(node.raft.heartbeat_elapsed()),
            _ if !node.raft.promotable() => usize::MAX,
            _ => Self::patience(self.rank).saturating_sub(node.raft.election_elapsed),
        };
        self.last_tick + self.tick * ticks.clamp(1, GAP_TICKS_MAX as usize - 2) as u32
    }
}
