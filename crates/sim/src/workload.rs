//! Random calls on a few keys, shaped so that their history can be checked quickly.

use std::collections::BTreeMap;

use rand::Rng;
use rand::seq::IndexedRandom;

use crate::history::{Answer, Call};
use crate::{HostId, Ticket, World};

/// How many writes to one key may be open or of unknown outcome before it is left for another.
const DOUBTS_MAX: usize = 5;
const OPEN_CALLS_MAX: usize = 12;
/// Above every counter, so that a value is never taken for one.
const FIRST_VALUE: i64 = 1_000_000;

#[derive(Default)]
struct Key {
    doubts: usize,
    /// A value whose version a client has seen.
    seen: Option<i64>,
}

/// Even keys hold values, and odd keys hold counters if the protocol has them.
pub struct Workload {
    pub clients: Vec<HostId>,
    read_percent: u32,
    is_ordered: bool,
    keys: BTreeMap<u64, Key>,
    active: Vec<u64>,
    open: Vec<(Ticket, u64, Call)>,
    last_value: i64,
}

impl Workload {
    pub fn new(world: &mut World) -> Self {
        Self {
            clients: (0..world.rng.random_range(2..=3)).map(|_| world.start_client()).collect(),
            read_percent: world.rng.random_range(20..80),
            is_ordered: world.subject().is_ordered(),
            keys: BTreeMap::new(),
            active: (0..world.rng.random_range(2..=8)).collect(),
            open: Vec::new(),
            last_value: FIRST_VALUE,
        }
    }

    /// Every key that was used.
    pub fn keys(&self) -> impl Iterator<Item = u64> {
        self.keys.keys().copied()
    }

    /// Starts a few calls.
    pub fn step(&mut self, world: &mut World) {
        self.collect(world);
        for _ in 0..world.rng.random_range(0..=2) {
            let client = *self.clients.choose(&mut world.rng).expect("there are clients");
            // Each client has its share, so one that is cut off does not stop the others.
            if self.open.iter().filter(|(ticket, ..)| ticket.client() == client).count()
                >= OPEN_CALLS_MAX / self.clients.len()
            {
                continue;
            }
            let (key, call) = self.draw(&mut world.rng);
            if let Some(ticket) = world.begin(client, key, call) {
                self.keys.entry(key).or_default().doubts += usize::from(call != Call::Get);
                self.open.push((ticket, key, call));
            }
        }
    }

    fn draw(&mut self, rng: &mut impl Rng) -> (u64, Call) {
        let slot = rng.random_range(0..self.active.len());
        if self.keys.get(&self.active[slot]).is_some_and(|key| key.doubts >= DOUBTS_MAX) {
            self.active[slot] += 8;
        }
        let key = self.active[slot];
        self.last_value += 1;
        let (value, seen) = (self.last_value, self.keys.get(&key).and_then(|key| key.seen));
        let call = match (rng.random_range(0..10), seen) {
            _ if rng.random_range(0..100) < self.read_percent => Call::Get,
            (0 | 1, _) if !self.is_ordered => Call::Delete,
            _ if !self.is_ordered => Call::Put(value),
            _ if key % 2 == 1 => Call::Increment(rng.random_range(1..100)),
            (0, _) => Call::Delete,
            (1, _) => Call::PutIfAbsent(value),
            (2 | 3, Some(old)) => Call::Replace(old, value),
            _ => Call::Put(value),
        };
        (key, call)
    }

    fn collect(&mut self, world: &World) {
        self.open.retain(|&(ticket, key, call)| {
            let Some(answer) = world.answer(ticket) else { return true };
            let key = self.keys.entry(key).or_default();
            key.doubts -= usize::from(call != Call::Get && answer != Answer::Unknown);
            if let (Call::Get, Answer::Value(Some(value))) | (Call::Put(value), Answer::Done) =
                (call, answer)
            {
                key.seen = Some(value);
            }
            false
        });
    }
}
