//! Operations that only read. Values go from host memory straight into the reply.

use std::ops::Bound;

use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::{
    Entry, Item, Outcome, PAGE_BYTES_MAX, PAGE_ENTRIES_MAX, PageWriter, Query, Refusal, Step,
};

use super::{Fault, Stop, Store, admit_key};
use crate::HostMemory;
use crate::index::Slot;

/// The effort of passing over one entry, as the bytes that could be read in that time.
const VISIT_BYTES: usize = 16;

impl<H: HostMemory> Store<H> {
    #[inline]
    pub(super) fn answer(
        &mut self,
        query: Query<'_>,
        scope: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        match query {
            Query::Get { key } => {
                admit_key(key, scope)?;
                self.show(self.live(self.index.find(key)), reply)?;
            }
            Query::Scan { prefix, after, limit } | Query::Keys { prefix, after, limit } => {
                if after.is_some_and(|after| after.len() > KEY_BYTES_MAX) {
                    return Err(Refusal::KeyTooLong.into());
                }
                let prefix = if scope.starts_with(prefix) { scope } else { prefix };
                admit_key(prefix, scope)?;
                let with_values = matches!(query, Query::Scan { .. });
                self.scan(prefix, after, limit.clamp(1, PAGE_ENTRIES_MAX), with_values, reply)?;
            }
            Query::Inspect { key } => {
                admit_key(key, scope)?;
                self.inspect(key).encode(reply);
            }
            Query::Count => Outcome::Counter { value: self.count(scope) as i64 }.encode(reply),
            Query::Group { queries } => self.take_steps(queries.map(Step::Query), scope, reply)?,
            Query::Changes { cursor } => {
                admit_key(b"", scope)?;
                self.changes(cursor, reply)?;
            }
        }
        Ok(())
    }

    /// Appends the outcome of a get.
    #[inline]
    pub(super) fn show(&mut self, live: Option<Slot>, reply: &mut Vec<u8>) -> Result<(), Fault> {
        let Some(entry) = live.map(|slot| &self.index[slot]) else {
            Outcome::Absent.encode(reply);
            return Ok(());
        };
        Outcome::begin_value(entry.version(), entry.value().length(), reply);
        self.arena.read(entry.value(), reply).map_err(|_| Fault::reading(entry))
    }

    fn inspect(&self, key: &[u8]) -> Outcome<'static> {
        match self.live(self.index.find(key)) {
            None => Outcome::Missing { version: self.revision },
            Some(slot) => Outcome::Facts {
                version: self.index[slot].version(),
                value_bytes: self.index[slot].value().length() as u32,
                deadline: self.deadline_of(Some(slot)),
            },
        }
    }

    fn count(&mut self, scope: &[u8]) -> usize {
        let (mut visits, mut keys) = (0, self.index.keys());
        if !scope.is_empty() {
            let entries = self.index.starting_at(Bound::Included(scope));
            keys = entries.take_while(|entry| entry.key().starts_with(scope)).count();
            visits = keys;
        }
        for slot in self.expired() {
            keys -= usize::from(self.index[slot].key().starts_with(scope));
            visits += 1;
        }
        self.effort_bytes += visits * VISIT_BYTES;
        keys
    }

    fn scan(
        &mut self,
        prefix: &[u8],
        after: Option<&[u8]>,
        limit: u32,
        with_values: bool,
        reply: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        let start =
            after.filter(|&after| after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let page = PageWriter::begin(reply);
        let (mut count, mut page_bytes, mut more) = (0, 0, false);
        for entry in self.index.starting_at(start).take_while(|at| at.key().starts_with(prefix)) {
            let deadline = self.deadlines.of(entry.version());
            if self.clock.has_reached(deadline) {
                self.effort_bytes += VISIT_BYTES;
                continue;
            }
            let value_bytes = if with_values { entry.value().length() } else { 0 };
            page_bytes += entry.key().len() + value_bytes;
            more = count == limit || (count > 0 && page_bytes > PAGE_BYTES_MAX);
            if more {
                break;
            }
            count += 1;
            Entry::begin(entry.key(), entry.version(), deadline, value_bytes, reply);
            if with_values {
                self.arena.read(entry.value(), reply).map_err(|_| Fault::reading(entry))?;
            }
        }
        page.finish(more, reply);
        Ok(())
    }
}
