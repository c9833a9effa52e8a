//! The store against a plain map.

use std::collections::BTreeMap;

use rand::Rng;
use recipe_store::{ENTRY_OVERHEAD_BYTES, StateMachine, Usage};
use recipe_wire::kv::{Command, Condition, Entry, Outcome, Query, Refusal, Run, Write};

use crate::driver::{Drive, Workload, encode, outcomes, store_of};

const CAPACITY_BYTES: u64 = 9000;

#[derive(Clone, Default)]
struct Model {
    map: BTreeMap<Vec<u8>, (u64, Vec<u8>)>,
    revision: u64,
}

impl Model {
    fn usage(&self) -> Usage {
        let entries = self.map.len() as u64;
        let bytes: usize = self.map.iter().map(|(key, (_, value))| key.len() + value.len()).sum();
        Usage { entries, used_bytes: bytes as u64 + entries * ENTRY_OVERHEAD_BYTES }
    }

    fn version(&self, key: &[u8]) -> Option<u64> {
        self.map.get(key).map(|(version, _)| *version)
    }

    fn write(&mut self, write: Write) -> Outcome<'static> {
        self.revision += 1;
        match write {
            Write::Put { key, value } => {
                self.map.insert(key.to_vec(), (self.revision, value.to_vec()));
                Outcome::Written { version: self.revision }
            }
            Write::Delete { key } => Outcome::Deleted { existed: self.map.remove(key).is_some() },
        }
    }

    fn fails(&self, key: &[u8], condition: Condition) -> bool {
        match condition {
            Condition::Always => false,
            Condition::Absent => self.map.contains_key(key),
            Condition::Version(version) => self.version(key) != Some(version),
        }
    }

    fn increment(&mut self, key: &[u8], by: i64) -> Result<i64, Refusal> {
        let text = self.map.get(key).map_or("0".into(), |(_, old)| String::from_utf8_lossy(old));
        let old = text.parse::<i64>().ok().filter(|old| old.to_string() == text);
        let sum = old.ok_or(Refusal::NotAnInteger)?.checked_add(by).ok_or(Refusal::Overflow)?;
        self.write(Write::Put { key, value: sum.to_string().as_bytes() });
        Ok(sum)
    }

    fn execute(&mut self, command: Command) -> Outcome<'static> {
        match command {
            Command::Put { key, condition, .. } | Command::Delete { key, condition }
                if self.fails(key, condition) =>
            {
                Outcome::ConditionFailed { index: 0 }
            }
            Command::Put { key, value, .. } => self.write(Write::Put { key, value }),
            Command::Delete { key, .. } => self.write(Write::Delete { key }),
            Command::Increment { key, by } => self
                .increment(key, by)
                .map_or_else(Outcome::Refused, |value| Outcome::Counter { value }),
            Command::Atomic { mut checks, writes } => {
                if let Some(index) = checks.position(|check| self.fails(check.key, check.condition))
                {
                    return Outcome::ConditionFailed { index: index as u32 };
                }
                for write in writes {
                    self.write(write);
                }
                Outcome::Written { version: self.revision }
            }
        }
    }

    fn apply(&mut self, command: Command) -> Outcome<'static> {
        let mut next = self.clone();
        let outcome = next.execute(command);
        if next.usage().used_bytes > CAPACITY_BYTES {
            return Outcome::Refused(Refusal::Full { capacity_bytes: CAPACITY_BYTES });
        }
        *self = next;
        outcome
    }

    fn answer(&self, query: Query) -> Vec<u8> {
        let mut entries =
            self.map.iter().map(|(key, (version, value))| Entry { key, version: *version, value });
        match query {
            Query::Get { key } => encode([match entries.find(|entry| entry.key == key) {
                Some(Entry { version, value, .. }) => Outcome::Value { version, value },
                None => Outcome::Absent,
            }]),
            Query::Scan { prefix, after, limit } => {
                let mut found = entries
                    .filter(|entry| entry.key.starts_with(prefix) && Some(entry.key) > after);
                let page = encode(found.by_ref().take(limit.max(1) as usize));
                encode([Outcome::Page {
                    entries: Run::parse(&page).unwrap(),
                    more: found.next().is_some(),
                }])
            }
        }
    }
}

#[test]
fn store_answers_as_a_map_does_at_the_edge_of_its_capacity() {
    let mut refused_as_full = 0;
    for seed in 0..8 {
        let (mut store, mut model) = (store_of(seed, CAPACITY_BYTES), Model::default());
        let mut workload = Workload::new(seed);
        for _ in 0..1000 {
            let version_of = |key: &[u8]| model.version(key).unwrap_or(0);
            let body: Vec<_> = (0..3).flat_map(|_| workload.command(version_of)).collect();
            let expected: Vec<_> =
                Run::parse(&body).unwrap().map(|command| model.apply(command)).collect();
            assert_eq!(outcomes(&store.applied(&body).unwrap()), expected, "seed {seed}");
            assert_eq!(store.usage(), model.usage(), "seed {seed}");
            refused_as_full +=
                u32::from(matches!(expected[0], Outcome::Refused(Refusal::Full { .. })));

            let (key, after) = (workload.key(), workload.key());
            let after = workload.0.random_bool(0.5).then_some(&after[..]);
            let scan = Query::Scan { prefix: &key, after, limit: workload.0.random_range(0..20) };
            for query in [Query::Get { key: &key }, scan] {
                assert_eq!(store.asked(query), Ok(model.answer(query)), "seed {seed}");
            }
        }
    }
    assert!(refused_as_full > 100);
}
