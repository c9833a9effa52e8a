//! Steady traffic in the background of a script.

use std::time::Duration;

use recipe_sim::history::{Answer, Call};
use recipe_sim::{HostId, Ticket, World};

/// Above the keys and values that scripts use.
const FIRST_KEY: u64 = 1_000_000;
const FIRST_VALUE: i64 = 1_000_000;
const LANES: usize = 4;
const PACE: Duration = Duration::from_millis(2);

/// A few lanes, each with its own key and one call at a time: three writes to each read.
pub struct Load {
    client: HostId,
    lanes: [Option<(Ticket, Call)>; LANES],
    calls: i64,
    due: Duration,
    /// How many writes were acknowledged.
    pub written: usize,
    /// How many calls certainly did not happen.
    pub failed: usize,
    /// How many writes have an unknown outcome.
    pub unknown: usize,
}

impl Load {
    pub fn new(client: HostId) -> Self {
        Self {
            client,
            lanes: [None; LANES],
            calls: 0,
            due: Duration::ZERO,
            written: 0,
            failed: 0,
            unknown: 0,
        }
    }

    pub fn writes_in_flight(&self, world: &World) -> usize {
        let writes = self.lanes.iter().flatten().filter(|(_, call)| *call != Call::Get);
        writes.filter(|(ticket, _)| world.answer(*ticket).is_none()).count()
    }

    pub fn step(&mut self, world: &mut World) {
        if world.now() < self.due {
            return;
        }
        self.due = world.now() + PACE;
        let is_read = (self.calls / LANES as i64) % 4 == 3;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            match lane.map(|(ticket, _)| world.answer(ticket)) {
                Some(None) => continue,
                Some(Some(Answer::Done)) => self.written += 1,
                Some(Some(Answer::NotApplied)) => self.failed += 1,
                Some(Some(Answer::Unknown)) => self.unknown += 1,
                _ => {}
            }
            self.calls += 1;
            // Writes in doubt make a key's history dear to check, so the lanes move on.
            let key = FIRST_KEY + (self.unknown * LANES + index) as u64;
            let call = if is_read { Call::Get } else { Call::Put(FIRST_VALUE + self.calls) };
            *lane = world.begin(self.client, key, call).map(|ticket| (ticket, call));
        }
    }
}
