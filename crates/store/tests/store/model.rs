//! The store against a plain map.

use std::collections::BTreeMap;

use rand::Rng;
use recipe_store::{ENTRY_OVERHEAD_BYTES, StateMachine, Usage};
use recipe_wire::kv::{
    Command, Condition, Deadline, Entry, Outcome, Query, Refusal, Requirement, Run, Step, Write,
};

use crate::driver::{Drive, Workload, encode, outcomes, store_of};

const CAPACITY_BYTES: u64 = 6000;
const FAILED: Outcome = Outcome::ConditionFailed { index: 0 };
const FULL: Outcome = Outcome::Refused(Refusal::Full { capacity_bytes: CAPACITY_BYTES });

#[derive(Clone, Default)]
struct Model {
    map: BTreeMap<Vec<u8>, (u64, Deadline, Vec<u8>)>,
    revision: u64,
    unix_ms: u64,
}

impl Model {
    fn usage(&self) -> Usage {
        let entries = self.map.len() as u64;
        let bytes: usize = self.entries().map(|entry| entry.key.len() + entry.value.len()).sum();
        Usage::new(entries, bytes as u64 + entries * ENTRY_OVERHEAD_BYTES)
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        self.map.iter().map(|(key, &(version, deadline, ref value))| Entry {
            key,
            version,
            deadline,
            value,
        })
    }

    fn version(&self, key: &[u8]) -> Option<u64> {
        self.map.get(key).map(|(version, ..)| *version)
    }

    fn deadline(&self, key: &[u8]) -> Deadline {
        self.map.get(key).map_or(Deadline::NEVER, |(_, deadline, _)| *deadline)
    }

    fn value(&self, key: &[u8]) -> Option<&[u8]> {
        self.map.get(key).map(|(.., value)| &value[..])
    }

    fn pass_time(&mut self, unix_ms: u64) {
        self.unix_ms = unix_ms;
        self.revision += self.map.extract_if(.., |_, (_, at, _)| at.0 <= unix_ms).count() as u64;
    }

    fn set(&mut self, key: &[u8], value: &[u8], deadline: Deadline) -> Outcome<'static> {
        self.revision += 1;
        self.map.insert(key.to_vec(), (self.revision, deadline, value.to_vec()));
        Outcome::Written { version: self.revision }
    }

    fn write(&mut self, write: Write) -> Outcome<'static> {
        match write {
            Write::Put { key, value } => self.set(key, value, Deadline::NEVER),
            Write::Delete { key } => {
                self.revision += 1;
                Outcome::Deleted { existed: self.map.remove(key).is_some() }
            }
        }
    }

    fn fails(&self, key: &[u8], condition: Condition) -> bool {
        match condition {
            Condition::Always => false,
            Condition::Absent => self.map.contains_key(key),
            Condition::Version(version) => self.version(key) != Some(version),
        }
    }

    fn meets(&self, key: &[u8], requirement: Requirement) -> bool {
        match requirement {
            Requirement::Any => true,
            Requirement::Absent => self.value(key).is_none(),
            Requirement::Present => self.value(key).is_some(),
            Requirement::Equals(value) => self.value(key) == Some(value),
        }
    }

    fn increment(&mut self, key: &[u8], by: i64) -> Result<i64, Refusal> {
        let text = self.value(key).map_or("0".into(), String::from_utf8_lossy);
        let old = text.parse::<i64>().ok().filter(|old| old.to_string() == text);
        let sum = old.ok_or(Refusal::NotAnInteger)?.checked_add(by).ok_or(Refusal::Overflow)?;
        self.set(key, sum.to_string().as_bytes(), self.deadline(key));
        Ok(sum)
    }

    fn execute(&mut self, command: Command) -> Outcome<'static> {
        match command {
            Command::Put { key, condition, .. } | Command::Delete { key, condition }
                if self.fails(key, condition) =>
            {
                FAILED
            }
            Command::Set { key, requirement, .. } | Command::Remove { key, requirement, .. }
                if !self.meets(key, requirement) =>
            {
                FAILED
            }
            Command::Put { key, value, .. } => self.write(Write::Put { key, value }),
            Command::Set { key, value, deadline, .. } => {
                self.set(key, value, deadline.unwrap_or(self.deadline(key)))
            }
            Command::Delete { key, .. } | Command::Remove { key, .. } => {
                self.write(Write::Delete { key })
            }
            Command::Increment { key, by } => self
                .increment(key, by)
                .map_or_else(Outcome::Refused, |value| Outcome::Counter { value }),
            Command::Append { key, suffix } => {
                let value = [self.value(key).unwrap_or_default(), suffix].concat();
                self.set(key, &value, self.deadline(key));
                Outcome::Counter { value: value.len() as i64 }
            }
            Command::Expire { key, deadline, old_min, old_max } => match self.map.get(key) {
                None => Outcome::Absent,
                Some((_, old, _)) if !(old_min..=old_max).contains(old) => FAILED,
                Some((.., value)) => self.set(key, &value.clone(), deadline),
            },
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
            Command::Flush => {
                self.map.clear();
                self.revision += 1;
                Outcome::Written { version: self.revision }
            }
            Command::Transaction { .. } | Command::RaiseVersion { .. } => unreachable!(),
        }
    }

    fn apply(&mut self, command: Command) -> Vec<u8> {
        if let Command::Transaction { mut watches, steps } = command {
            if watches.any(|watch| self.version(watch.key).is_none_or(|now| now > watch.version)) {
                return encode([FAILED]);
            }
            let outcomes = steps.flat_map(|step| match step {
                Step::Query(query) => self.answer(query),
                Step::Command(command) => self.apply(command),
            });
            return encode([Outcome::Group { outcomes: &outcomes.collect::<Vec<_>>() }]);
        }
        let mut next = self.clone();
        let outcome = next.execute(command);
        if next.usage().used_bytes > CAPACITY_BYTES {
            return encode([FULL]);
        }
        next.map.retain(|_, (_, deadline, _)| deadline.0 > self.unix_ms);
        match (command, std::mem::replace(self, next)) {
            (
                Command::Set { key, returns_old: true, .. }
                | Command::Remove { key, returns_old: true, .. },
                old,
            ) => old.answer(Query::Get { key }),
            _ => encode([outcome]),
        }
    }

    fn answer(&self, query: Query) -> Vec<u8> {
        let find = |key| self.entries().find(|entry| entry.key == key);
        match query {
            Query::Get { key } => encode([match find(key) {
                Some(Entry { version, value, .. }) => Outcome::Value { version, value },
                None => Outcome::Absent,
            }]),
            Query::Inspect { key } => encode([match find(key) {
                Some(Entry { version, deadline, value, .. }) => {
                    Outcome::Facts { version, value_bytes: value.len() as u32, deadline }
                }
                None => Outcome::Missing { version: self.revision },
            }]),
            Query::Count => encode([Outcome::Counter { value: self.map.len() as i64 }]),
            Query::Scan { prefix, after, limit } | Query::Keys { prefix, after, limit } => {
                let mut found = (self.entries())
                    .filter(|entry| entry.key.starts_with(prefix) && Some(entry.key) > after)
                    .map(|entry| match query {
                        Query::Keys { .. } => Entry { value: b"", ..entry },
                        _ => entry,
                    });
                let page = encode(found.by_ref().take(limit.max(1) as usize));
                encode([Outcome::Page {
                    entries: Run::parse(&page).unwrap(),
                    more: found.next().is_some(),
                }])
            }
            Query::Group { .. } | Query::Changes { .. } => unreachable!(),
        }
    }
}

#[test]
fn store_answers_as_a_map_does_at_the_edge_of_its_capacity() {
    let mut refused_as_full = 0;
    for seed in 0..8 {
        let (mut store, mut model) = (store_of(seed, CAPACITY_BYTES), Model::default());
        let mut workload = Workload::new(seed);
        for unix_ms in 0..1000 {
            store.pass_time(unix_ms);
            model.pass_time(unix_ms);
            let version_of = |key: &[u8]| model.version(key).unwrap_or(0);
            let body: Vec<_> = (0..3).flat_map(|_| workload.command(version_of)).collect();
            let expected: Vec<_> =
                Run::parse(&body).unwrap().flat_map(|command| model.apply(command)).collect();
            assert_eq!(
                outcomes(&store.applied(&body).unwrap()),
                outcomes(&expected),
                "seed {seed}"
            );
            assert_eq!(store.usage(), model.usage(), "seed {seed}");
            refused_as_full += u32::from(outcomes(&expected)[0] == FULL);

            let (key, after) = (&workload.key()[..], workload.key());
            let after = workload.0.random_bool(0.5).then_some(&after[..]);
            let limit = workload.0.random_range(0..20);
            for query in [
                Query::Get { key },
                Query::Inspect { key },
                Query::Scan { prefix: key, after, limit },
                Query::Keys { prefix: key, after, limit },
            ] {
                assert_eq!(store.asked(query), Ok(model.answer(query)), "seed {seed}");
            }
        }
    }
    assert!(refused_as_full > 100);
}
