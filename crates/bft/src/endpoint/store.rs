//! A store for one endpoint alone.

use std::fmt;

use recipe_shield::Entropy;
use recipe_store::{Damaged, MappedMemory, StateMachine};
use recipe_trust::Charter;
use recipe_wire::Reader;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query};

use crate::{Error, ErrorKind};

/// Keys and values on this endpoint alone. Keys stay in the TEE, and values lie sealed in host
/// memory. A key has at most 4 KiB and a value 8 MiB.
///
/// Once the host is found to have altered a value, every call is
/// [`Tampered`](ErrorKind::Tampered).
pub struct Store {
    store: recipe_store::Store<MappedMemory>,
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Store {
    pub(super) fn new(charter: &Charter) -> Result<Self, Error> {
        let memory = MappedMemory::anonymous().map_err(Error::config)?;
        let entropy = &mut Entropy::from_system();
        let store =
            recipe_store::Store::new(memory, entropy, charter.protection, charter.capacity_bytes);
        Ok(Self { store, request: Vec::new(), reply: Vec::new() })
    }

    /// Sets `key` to `value`.
    pub fn write(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        let put = Command::Put { key, value, condition: Condition::Always };
        self.run(put, StateMachine::apply).map(drop)
    }

    /// Copies the value of `key` into the TEE, and verifies it there.
    pub fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        match self.run(Query::Get { key }, StateMachine::query)? {
            Outcome::Value { value, .. } => Ok(Some(value.to_vec())),
            _ => Ok(None),
        }
    }

    fn run<'a>(&mut self, operation: impl Item<'a>, serve: Serve) -> Result<Outcome<'_>, Error> {
        self.request.clear();
        self.reply.clear();
        operation.encode(&mut self.request);
        serve(&mut self.store, &self.request, &[], &mut self.reply)
            .map_err(|damaged| Error::new(ErrorKind::Tampered, damaged))?;
        match Outcome::decode(&mut Reader::new(&self.reply)).expect("the store made the reply") {
            Outcome::Refused(refusal) => Err(Error::refused(refusal)),
            outcome => Ok(outcome),
        }
    }
}

type Serve =
    fn(&mut recipe_store::Store<MappedMemory>, &[u8], &[u8], &mut Vec<u8>) -> Result<(), Damaged>;

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("keys", &self.store.keys()).finish_non_exhaustive()
    }
}
