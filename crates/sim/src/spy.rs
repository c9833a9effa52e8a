//! Watches a replica's store from the inside, where the checkers need to see.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use recipe_store::{Damaged, Progress, SharedMemory, StateMachine, Store, Usage};
use recipe_wire::kv::{Item, Query};

pub struct Observed {
    store: Store<SharedMemory>,
    /// Every command that this replica applied. No two that clients send are alike.
    pub applied: BTreeSet<Vec<u8>>,
    pub applied_twice: Option<Vec<u8>>,
    /// How often all of host memory was found intact.
    pub scrubs: u64,
}

impl Observed {
    /// Every key with its version and value.
    pub fn contents(&mut self) -> Result<Vec<u8>, Damaged> {
        let (mut scan, mut page) = (Vec::new(), Vec::new());
        Query::Scan { prefix: b"", after: None, limit: u32::MAX }.encode(&mut scan);
        self.store.query(&scan, b"", &mut page).map(|()| page)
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

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        self.run(|seen| seen.store.import(chunk))
    }

    fn scrub(&mut self, budget_bytes: usize) -> Result<(), Damaged> {
        self.run(|seen| seen.store.scrub(budget_bytes).map(|()| seen.scrubs += 1))
    }

    fn usage(&self) -> Usage {
        self.run(|seen| seen.store.usage())
    }
}
