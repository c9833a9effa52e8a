//! How the reply of a user's machine reaches the [`Client`](crate::Client).

use recipe_wire::VALUE_BYTES_MAX;

use crate::{Damaged, Progress, StateMachine, Usage};

/// The first byte of a reply. The key-value store starts none with either.
const WHOLE: u8 = 0xf0;
const OVERSIZED: u8 = 0xf1;

/// Gives a machine an empty buffer, since the replica's holds other replies, and bounds what it
/// leaves there.
pub(crate) struct Bounded<M> {
    machine: M,
    scratch: Vec<u8>,
}

impl<M> Bounded<M> {
    pub(crate) fn new(machine: M) -> Self {
        Self { machine, scratch: Vec::new() }
    }

    fn reply(
        &mut self,
        reply: &mut Vec<u8>,
        write: impl FnOnce(&mut M, &mut Vec<u8>) -> Result<(), Damaged>,
    ) -> Result<(), Damaged> {
        self.scratch.clear();
        self.scratch.shrink_to(VALUE_BYTES_MAX);
        write(&mut self.machine, &mut self.scratch)?;
        if self.scratch.len() > VALUE_BYTES_MAX {
            reply.push(OVERSIZED);
        } else {
            reply.push(WHOLE);
            reply.extend_from_slice(&self.scratch);
        }
        Ok(())
    }
}

/// The machine's own reply, or why there is none.
pub(crate) fn unwrap(reply: &[u8]) -> Result<&[u8], String> {
    match reply {
        [WHOLE, body @ ..] => Ok(body),
        [OVERSIZED] => Err(format!("the reply is over the limit of {} MiB", VALUE_BYTES_MAX >> 20)),
        _ => Err("the reply is from the key-value store; use recipe-client".to_owned()),
    }
}

impl<M: StateMachine> StateMachine for Bounded<M> {
    fn apply(&mut self, command: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.reply(reply, |machine, reply| machine.apply(command, scope, reply))
    }

    fn query(&mut self, query: &[u8], scope: &[u8], reply: &mut Vec<u8>) -> Result<(), Damaged> {
        self.reply(reply, |machine, reply| machine.query(query, scope, reply))
    }

    fn cursor(&self) -> Vec<u8> {
        self.machine.cursor()
    }

    fn export(
        &mut self,
        cursor: &[u8],
        budget_bytes: usize,
        chunk: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        self.machine.export(cursor, budget_bytes, chunk)
    }

    fn import(&mut self, chunk: &[u8]) -> Result<(), Damaged> {
        self.machine.import(chunk)
    }

    fn scrub(&mut self, budget_bytes: usize) -> Result<(), Damaged> {
        self.machine.scrub(budget_bytes)
    }

    fn usage(&self) -> Usage {
        self.machine.usage()
    }
}
