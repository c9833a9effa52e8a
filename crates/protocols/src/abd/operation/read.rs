//! Gets and scans. A reply covers the request's first operations; the client asks for the rest.

use std::collections::BTreeSet;

use recipe_wire::guard::Guard;
use recipe_wire::kv::{
    self, Deadline, Entry, Item, Outcome, PAGE_ENTRIES_MAX, PageWriter, Refusal, Run,
};
use recipe_wire::registers::Registers;

use super::{Page, Round, Task, Then, admit, refuse};
use crate::abd::Site;
use crate::abd::message::Cell;
use crate::abd::query::Query;

/// The request's keys up to its first scan, and whether the value of each is wanted.
fn gets(task: &Task) -> impl Iterator<Item = Result<(&[u8], bool), Refusal>> {
    Run::request(&task.body).into_iter().flatten().map_while(|query| match query {
        kv::Query::Get { key } => Some(admit(key, &task.scope).map(|()| (key, true))),
        kv::Query::Inspect { key } => Some(admit(key, &task.scope).map(|()| (key, false))),
        kv::Query::Scan { .. } | kv::Query::Keys { .. } => None,
        _ => Some(Err(Refusal::NeedsOrder)),
    })
}

pub fn begin(task: &Task, site: &Site, registers: &mut dyn Registers) -> Round {
    match Run::request(&task.body).map(|mut queries| queries.next()) {
        Err(_) => refuse(Refusal::Malformed),
        Ok(Some(
            kv::Query::Scan { prefix, after, limit } | kv::Query::Keys { prefix, after, limit },
        )) => {
            let prefix = if task.scope.starts_with(prefix) { &task.scope } else { prefix };
            if let Err(refusal) =
                admit(prefix, &task.scope).and(admit(after.unwrap_or_default(), &[]))
            {
                return refuse(refusal);
            }
            let (prefix, after) = (prefix.to_vec(), after.map(<[u8]>::to_vec));
            Round::List(Page {
                prefix,
                after,
                limit: limit.clamp(1, PAGE_ENTRIES_MAX),
                keys: BTreeSet::new(),
                horizon: None,
            })
        }
        Ok(_) => {
            let keys = || gets(task).flatten().map(|(key, _)| key);
            registers.prefetch(&mut keys(), true);
            Round::Query(query(keys(), site, registers), None)
        }
    }
}

fn query<'a>(
    mut keys: impl Iterator<Item = &'a [u8]>,
    site: &Site,
    registers: &mut dyn Registers,
) -> Query {
    let (mut query, vote) = (Query::default(), site.own_vote());
    keys.all(|key| query.add(key, vote, registers));
    query
}

pub fn finish(query: &Query, task: &Task, site: &Site) -> Round {
    let (mut results, mut reply) = (query.results(site), Vec::with_capacity(query.bytes()));
    for get in gets(task) {
        let outcome = match get.map(|(_, wants_value)| (results.next(), wants_value)) {
            Err(refusal) => Outcome::Refused(refusal),
            Ok((None, _)) => break,
            Ok((Some((cell, _)), wants_value)) => describe(cell, wants_value),
        };
        outcome.encode(&mut reply);
    }
    write_back(query, site, Then::Reply(reply))
}

fn describe(cell: Cell<'_>, wants_value: bool) -> Outcome<'_> {
    let version = cell.stamp.counter;
    match (cell.value, wants_value) {
        (Some(value), true) => Outcome::Value { version, value },
        (None, true) => Outcome::Absent,
        (Some(value), false) => {
            Outcome::Facts { version, value_bytes: value.len() as u32, deadline: Deadline::NEVER }
        }
        (None, false) => Outcome::Missing { version },
    }
}

/// A value is shown only once a quorum holds it, so that no later read can miss it.
fn write_back(query: &Query, site: &Site, then: Then) -> Round {
    let mut cells = Vec::new();
    for (cell, _) in
        query.results(site).filter(|&(_, is_held)| !is_held && Guard::WriteBack.holds())
    {
        cell.encode(&mut cells);
    }
    then.after_storing(cells)
}

pub fn query_page(page: Page, site: &Site, registers: &mut dyn Registers) -> Round {
    let is_covered = |key: &&Vec<u8>| page.horizon.as_ref().is_none_or(|horizon| *key <= horizon);
    let keys = page.keys.iter().take_while(is_covered).take(page.limit as usize);
    Round::Query(query(keys.map(Vec::as_slice), site, registers), Some(page))
}

pub fn finish_page(query: &Query, page: Page, site: &Site) -> Round {
    let more = page.horizon.is_some() || query.settled(site) < page.keys.len();
    let mut reply = Vec::new();
    let (writer, mut is_empty, mut last) = (PageWriter::begin(&mut reply), true, None);
    for (cell, _) in query.results(site) {
        if let Some(value) = cell.value {
            Entry { key: cell.key, version: cell.stamp.counter, deadline: Deadline::NEVER, value }
                .encode(&mut reply);
        }
        is_empty &= cell.value.is_none();
        last = Some(cell.key);
    }
    if is_empty && more {
        // Tombstones alone give the client no key to go on from.
        let after = last.map(<[u8]>::to_vec);
        let next = Page { after, keys: BTreeSet::new(), horizon: None, ..page };
        return write_back(query, site, Then::List(Box::new(next)));
    }
    writer.finish(more, &mut reply);
    write_back(query, site, Then::Reply(reply))
}
