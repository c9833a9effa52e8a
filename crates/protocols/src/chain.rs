//! Chain Replication (van Renesse and Schneider, OSDI 2004).
//!
//! Batches enter at the head, pass down the chain and are decided when they reach the tail.
//! The paper's master is the [`lineup`](crate::lineup) module: any failure ends this chain, and
//! the next one starts from the best ledger of a majority.

use std::rc::Rc;

use recipe_wire::{Incarnation, decode};
use serde::{Deserialize, Serialize};

use crate::Unavailable;
use crate::lineup::{Context, Flow, Lineup, Stuck};

#[derive(Serialize, Deserialize)]
enum Message<'a> {
    /// To the head, from the member that a client spoke to.
    Forward(#[serde(with = "serde_bytes")] &'a [u8]),
    /// To the successor: the next batch.
    Append(#[serde(with = "serde_bytes")] &'a [u8]),
    /// From the tail to all: everything up to this index is decided.
    Commit(u64),
}

#[derive(Hash)]
pub struct Chain {
    head: Incarnation,
    successor: Option<Incarnation>,
    /// The last index that went to the successor, or that the tail announced.
    passed: u64,
}

impl Flow for Chain {
    const SURVIVES_SUSPICION: bool = false;

    fn start(context: &Context<'_>) -> Self {
        let members = &context.lineup.members;
        let successor = members.iter().skip_while(|&&member| member != context.me).nth(1).copied();
        Self { head: members[0], successor, passed: context.ledger.last() }
    }

    fn submit(&mut self, batch: Vec<u8>, context: &mut Context<'_>) -> Result<(), Unavailable> {
        if context.me != self.head && !context.host.is_congested(self.head) {
            context.send(self.head, &Message::Forward(&batch));
        } else if context.me == self.head && context.ledger.has_room(0) {
            context.ledger.append(Rc::new(batch));
        } else {
            return Err(Unavailable);
        }
        Ok(())
    }

    fn receive(
        &mut self,
        _: Incarnation,
        message: &[u8],
        context: &mut Context<'_>,
    ) -> Result<(), Stuck> {
        match decode(message)? {
            // If the head has no room the batch is lost, and its client retries.
            Message::Forward(batch) => drop(self.submit(batch.to_vec(), context)),
            Message::Append(batch) => context.ledger.append(Rc::new(batch.to_vec())),
            Message::Commit(index) => context.ledger.commit(index),
        }
        Ok(())
    }

    fn suspect(&mut self, _: Incarnation, _: &mut Context<'_>) -> Result<(), Stuck> {
        Err(Stuck)
    }

    fn turn(&mut self, context: &mut Context<'_>) -> Result<(), Stuck> {
        match self.successor {
            Some(successor) => {
                while !context.host.is_congested(successor)
                    && let Some(entry) = context.ledger.get(self.passed + 1).cloned()
                {
                    context.send(successor, &Message::Append(&entry.batch));
                    self.passed += 1;
                }
            }
            None if self.passed < context.ledger.last() => {
                self.passed = context.ledger.last();
                context.ledger.commit(self.passed);
                context.send_to_all(&Message::Commit(self.passed));
            }
            None => {}
        }
        Ok(())
    }

    fn place(me: Incarnation, lineup: &Lineup) -> (&'static str, Incarnation, Incarnation) {
        let (head, tail) = (lineup.members[0], lineup.members[lineup.members.len() - 1]);
        let role = match me {
            _ if me == head => "head",
            _ if me == tail => "tail",
            _ => "middle",
        };
        (role, head, tail)
    }

    fn is_commit_point(me: Incarnation, lineup: &Lineup) -> bool {
        lineup.members.last() == Some(&me)
    }
}
