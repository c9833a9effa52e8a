//! Random calls on a few shared keys, shaped so that their history can be checked quickly.

use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use rand::Rng;
use recipe_client::blocking::Client;
use recipe_sim::Violation;
use recipe_sim::history::{Answer, Call, Record};

use crate::caller::{Repertoire, Reply, Request};

const ACTIVE_KEYS: usize = 4;
/// A key is left for a new one after this many calls, or once this many writes to it are open or
/// of unknown outcome.
const CALLS_MAX: usize = 200;
const DOUBTS_MAX: usize = 5;
/// One call in this many reads any key ever used, whose value only transfers have kept alive.
const RECALL_PERIOD: u32 = 20;

#[derive(Clone, Default)]
struct Key {
    calls: usize,
    doubts: usize,
    /// A value and its version, as some client saw them.
    seen: Option<(i64, u64)>,
}

struct Books {
    keys: Vec<Key>,
    active: [usize; ACTIVE_KEYS],
    last_value: i64,
    history: Vec<Record>,
    corruption: Option<Violation>,
}

/// The load on one shard. Odd keys hold counters if it takes increments, and all others values.
pub struct Workload {
    repertoire: Repertoire,
    /// Puts a key in the shard.
    tag: String,
    started: Instant,
    books: Mutex<Books>,
}

impl Workload {
    pub fn new(repertoire: Repertoire, tag: String) -> Self {
        let books = Books {
            keys: vec![Key::default(); ACTIVE_KEYS],
            active: std::array::from_fn(|slot| slot),
            last_value: 0,
            history: Vec::new(),
            corruption: None,
        };
        Self { repertoire, tag, started: Instant::now(), books: Mutex::new(books) }
    }

    /// Makes one call.
    pub fn step(&self, client: &Client, rng: &mut impl Rng) {
        let request = self.books().draw(self.repertoire, rng);
        self.record(client, request);
    }

    /// Makes one write to a new key. Returns whether it was acknowledged.
    pub fn write_afresh(&self, client: &Client) -> bool {
        let key = self.books().add_key() as u64;
        self.books().keys[key as usize].doubts += 1;
        self.record(client, Request { call: Call::Put(0), ..Request::get(key) }) == Answer::Done
    }

    /// Reads every key that was used. Returns whether all were answered.
    pub fn read_all(&self, client: &Client) -> bool {
        let keys = self.books().keys.len() as u64;
        (0..keys).all(|key| self.record(client, Request::get(key)) != Answer::NotApplied)
    }

    /// Every call with its answer, and the first answer that was no value at all.
    pub fn finish(self) -> (Vec<Record>, Option<Violation>) {
        let books = self.books.into_inner().expect("no thread panics with the lock");
        (books.history, books.corruption)
    }

    fn record(&self, client: &Client, request: Request) -> Answer {
        let called = self.started.elapsed();
        let outcome = request.perform(client, &self.tag);
        let (returned, mut books) = (self.started.elapsed(), self.books());
        let reply @ (answer, _) = outcome.unwrap_or_else(|violation| {
            books.corruption.get_or_insert(violation);
            (Answer::Unknown, None)
        });
        let Request { key, call, .. } = request;
        books.keys[key as usize].learn(call, reply);
        books.history.push(Record { key, call, answer, called, returned });
        answer
    }

    fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().expect("no thread panics with the lock")
    }
}

impl Books {
    fn draw(&mut self, repertoire: Repertoire, rng: &mut impl Rng) -> Request {
        if rng.random_ratio(1, RECALL_PERIOD) {
            return Request::get(rng.random_range(0..self.keys.len() as u64));
        }
        let number = self.active_key(rng.random_range(0..ACTIVE_KEYS));
        self.last_value += 1;
        let (key, value) = (&mut self.keys[number], self.last_value);
        let call = match (rng.random_range(0..20), key.seen) {
            (10.., _) => Call::Get,
            _ if repertoire.increments && number % 2 == 1 => {
                Call::Increment(rng.random_range(1..100))
            }
            (0, _) => Call::Delete,
            (1, _) if repertoire.conditions => Call::PutIfAbsent(value),
            (2 | 3, Some((old, _))) if repertoire.conditions => Call::Replace(old, value),
            _ => Call::Put(value),
        };
        key.calls += 1;
        key.doubts += usize::from(call != Call::Get);
        Request { key: number as u64, call, version: key.seen.map_or(0, |(_, version)| version) }
    }

    fn active_key(&mut self, slot: usize) -> usize {
        let key = &self.keys[self.active[slot]];
        if key.calls >= CALLS_MAX || key.doubts >= DOUBTS_MAX {
            self.active[slot] = self.add_key();
        }
        self.active[slot]
    }

    fn add_key(&mut self) -> usize {
        self.keys.push(Key::default());
        self.keys.len() - 1
    }
}

impl Key {
    fn learn(&mut self, call: Call, (answer, version): Reply) {
        self.doubts -= usize::from(call != Call::Get && answer != Answer::Unknown);
        if let (Call::Get, Answer::Value(Some(value))) | (Call::Put(value), Answer::Done) =
            (call, answer)
        {
            self.seen = version.map(|version| (value, version));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// Draws calls, and gives each write `answer`.
    fn draw(repertoire: Repertoire, answer: Answer) -> Vec<Request> {
        let (workload, mut rng) =
            (Workload::new(repertoire, String::new()), ChaCha8Rng::seed_from_u64(0));
        let mut books = workload.books();
        let mut next = || {
            let request = books.draw(repertoire, &mut rng);
            books.keys[request.key as usize].learn(request.call, (answer, Some(1)));
            request
        };
        (0..2000).map(|_| next()).filter(|request| request.call != Call::Get).collect()
    }

    #[test]
    fn only_operations_that_the_cluster_takes_are_drawn() {
        for is_taken in [false, true] {
            let writes =
                draw(Repertoire { increments: is_taken, conditions: is_taken }, Answer::Done);
            let has = |kind: fn(Call) -> bool| writes.iter().any(|write| kind(write.call));
            assert_eq!(has(|call| matches!(call, Call::Increment(_))), is_taken);
            assert_eq!(has(|call| matches!(call, Call::PutIfAbsent(_))), is_taken);
            assert_eq!(has(|call| matches!(call, Call::Replace(..))), is_taken);
        }
    }

    #[test]
    fn key_is_left_after_a_few_unknown_outcomes() {
        let writes = draw(Repertoire { increments: true, conditions: true }, Answer::Unknown);
        let to_same_key =
            |one: &Request| writes.iter().filter(|other| other.key == one.key).count();
        assert_eq!(writes.iter().map(to_same_key).max(), Some(DOUBTS_MAX));
    }
}
