//! Puts and deletes, which are all that a register can do.

use std::collections::{BTreeMap, BTreeSet};

use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Refusal, Run};
use recipe_wire::registers::Registers;

use super::{Round, Task, Then, admit, refuse};
use crate::abd::Site;
use crate::abd::message::Cell;
use crate::abd::query::Query;

/// A key and its new value, or `None` to delete it.
type Write<'a> = (&'a [u8], Option<&'a [u8]>);

fn writes(task: &Task) -> impl Iterator<Item = Result<Write<'_>, Refusal>> {
    Run::request(&task.body).into_iter().flatten().map(|command| {
        let (key, value) = match command {
            Command::Put { value, .. } if value.len() > VALUE_BYTES_MAX => {
                Err(Refusal::ValueTooLong)
            }
            Command::Put { key, value, condition: Condition::Always } => Ok((key, Some(value))),
            Command::Delete { key, condition: Condition::Always } => Ok((key, None)),
            _ => Err(Refusal::NeedsOrder),
        }?;
        admit(key, &task.scope).map(|()| (key, value))
    })
}

/// The first round learns the quorum's clocks, and whether the keys to delete exist.
pub fn begin(task: &Task, site: &Site, registers: &mut dyn Registers) -> Round {
    if Run::<Command<'_>>::request(&task.body).is_err() {
        return refuse(Refusal::Malformed);
    }
    let mut query = Query::default();
    let mut deleted = writes(task).flatten().filter(|(_, value)| value.is_none());
    deleted.all(|(key, _)| query.add(key, site.own_vote(), registers));
    Round::Query(query, None)
}

/// The clock has now passed every stamp that the quorum holds.
pub fn stamp(query: &Query, task: &Task, site: &mut Site, registers: &mut dyn Registers) -> Round {
    // Of the keys to delete, as the request's own earlier writes leave them. The query has put
    // the quorum's newest values in this replica's registers.
    let deleted = writes(task).flatten().filter(|(_, value)| value.is_none());
    let mut exists: BTreeMap<_, _> =
        deleted.map(|(key, _)| (key, registers.has_value(key))).collect();
    // To delete what a quorum agrees is absent is only to read it, and needs no tombstone.
    let absent = query.results(site).filter(|(cell, is_held)| *is_held && cell.value.is_none());
    let mut absent: BTreeSet<_> = absent.map(|(cell, _)| cell.key.to_vec()).collect();
    let (mut cells, mut reply, mut growth_bytes) =
        (Vec::with_capacity(task.body.len() * 9 / 8), Vec::new(), 0);
    registers.prefetch(&mut writes(task).flatten().map(|(key, _)| key), false);
    for write in writes(task) {
        let outcome = write.and_then(|(key, value)| {
            if value.is_none() && absent.contains(key) {
                return Ok(Outcome::Deleted { existed: false });
            }
            if value.is_some() || !exists[key] {
                let value_bytes = value.map_or(0, <[u8]>::len);
                growth_bytes = registers.make_room(key, value_bytes, growth_bytes)?;
            }
            absent.remove(key);
            let stamp = site.next_stamp();
            Cell { key, stamp, value }.encode(&mut cells);
            let existed = exists
                .get_mut(key)
                .is_some_and(|exists| std::mem::replace(exists, value.is_some()));
            Ok(match value {
                Some(_) => Outcome::Written { version: stamp.counter },
                None => Outcome::Deleted { existed },
            })
        });
        outcome.unwrap_or_else(Outcome::Refused).encode(&mut reply);
    }
    Then::Reply(reply).after_storing(cells)
}
