//! Watches a replica's store from the inside, where the checkers need to see.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Bound;
use std::rc::Rc;

use recipe_store::{Damaged, Progress, SharedMemory, StateMachine, Store, Usage};
use recipe_wire::kv::{Item, Outcome, Query, Refusal, Run};
use recipe_wire::registers::{Lost, Registers, Stamp};

pub struct Observed {
    store: Store<SharedMemory>,
    /// Every command that this replica applied. No two that clients send are alike.
    pub applied: BTreeSet<Vec<u8>>,
    pub applied_twice: Option<Vec<u8>>,
    /// How often all of host memory was found intact.
    pub scrubs: u64,
}

impl Observed {
    /// Every key with its version and value, unless some are unreadable or await collection.
    pub fn contents(&mut self) -> Option<Vec<u8>> {
        let (mut contents, mut after) = (self.register_contents()?, None::<Vec<u8>>);
        loop {
            let (mut scan, mut page) = (Vec::new(), Vec::new());
            Query::Scan { prefix: b"", after: after.as_deref(), limit: u32::MAX }.encode(&mut scan);
            self.store.query(&scan, b"", &mut page).ok()?;
            contents.extend_from_slice(&page);
            match Run::parse(&page).ok()?.next()? {
                Outcome::Page { entries, more: true } => after = Some(entries.last()?.key.to_vec()),
                _ => return Some(contents),
            }
        }
    }

    fn register_contents(&mut self) -> Option<Vec<u8>> {
        let (mut keys, mut contents) = (Vec::new(), Vec::new());
        self.store.visit(Bound::Unbounded, &mut |key, _, _| {
            keys.push(key.to_vec());
            true
        });
        for key in keys {
            let (stamp, _) =
                self.store.read(&key, &mut contents).ok().filter(|&(_, has_value)| has_value)?;
            contents.extend([&key[..], &stamp.counter.to_le_bytes()].concat());
        }
        Some(contents)
    }
}

/// Empty until the replica is admitted and makes its store.
#[derive(Clone, Default)]
pub struct Spy(Rc<RefCell<Option<Observed>>>);

impl Spy {
    pub fn watch(&self, store: Store<SharedMemory>) -> Box<dyn StateMachine> {
        self.0.replace(Some(Observed {
            store,
            applied: BTreeSet::new(),
            applied_twice: None,
            scrubs: 0,
        }));
        Box::new(self.clone())
    }

    pub fn look<T>(&self, look: impl FnOnce(&mut Observed) -> T) -> Option<T> {
        self.0.borrow_mut().as_mut().map(look)
    }

    fn run<T>(&self, run: impl FnOnce(&mut Observed) -> T) -> T {
        self.look(run).expect("a replica has a spy only once it has a store")
    }
}

impl StateMachine for Spy {
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.run(|seen| {
            if !seen.applied.insert(command.to_vec()) {
                seen.applied_twice = Some(command.to_vec());
            }
            seen.store.apply(command, scope, reply)
        })
    }

    fn query(&mut self, query: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.run(|seen| seen.store.query(query, scope, reply))
    }

    fn cursor(&self) -> Vec<u8> {
        self.run(|seen| seen.store.cursor())
    }

    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        self.run(|seen| seen.store.export(cursor, budget_bytes, chunk))
    }

    fn cursor_after(&self, chunk: &[u8]) -> Vec<u8> {
        self.run(|seen| seen.store.cursor_after(chunk))
    }

    fn alarm(&self, seat: usize) -> Option<u64> {
        self.run(|seen| seen.store.alarm(seat))
    }

    fn clock_reported(&mut self, seat: usize, seats: usize, unix_ms: u64) -> Result<(), Damaged> {
        self.run(|seen| seen.store.clock_reported(seat, seats, unix_ms))
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        self.run(|seen| seen.store.import(chunk))
    }

    fn scrub(&mut self, budget_bytes: usize) -> Result<(), Damaged> {
        self.run(|seen| {
            seen.store.scrub(budget_bytes)?;
            seen.scrubs += u64::from(seen.store.losses().1 == 0);
            Ok(())
        })
    }

    fn registers(&mut self) -> Option<&mut dyn Registers> {
        Some(self)
    }

    fn usage(&self) -> Usage {
        self.run(|seen| seen.store.usage())
    }
}

impl Registers for Spy {
    fn stamp(&self, key: &[u8]) -> Stamp {
        self.run(|seen| seen.store.stamp(key))
    }

    fn has_value(&self, key: &[u8]) -> bool {
        self.run(|seen| seen.store.has_value(key))
    }

    fn needs(&self, key: &[u8], stamp: Stamp) -> bool {
        self.run(|seen| seen.store.needs(key, stamp))
    }

    fn read(&mut self, key: &[u8], out: &mut Vec<u8>) -> Result<(Stamp, bool), Lost> {
        self.run(|seen| seen.store.read(key, out))
    }

    fn merge(&mut self, key: &[u8], stamp: Stamp, value: Option<&[u8]>) -> Result<(), Lost> {
        self.run(|seen| seen.store.merge(key, stamp, value))
    }

    fn forget(&mut self, key: &[u8], stamp: Stamp) {
        self.run(|seen| seen.store.forget(key, stamp))
    }

    fn visit(&self, start: Bound<&[u8]>, visitor: &mut dyn FnMut(&[u8], Stamp, bool) -> bool) {
        self.run(|seen| seen.store.visit(start, visitor))
    }

    fn make_room(&self, key: &[u8], value_bytes: usize, growth_bytes: u64) -> Result<u64, Refusal> {
        self.run(|seen| seen.store.make_room(key, value_bytes, growth_bytes))
    }

    fn has_tombstones(&self) -> bool {
        self.run(|seen| seen.store.has_tombstones())
    }

    fn losses(&self) -> (u64, u64) {
        self.run(|seen| seen.store.losses())
    }
}
