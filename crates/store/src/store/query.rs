//! Operations that only read. Values go from host memory straight into the reply.

use std::ops::Bound;

use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::{
    Entry, Item, Outcome, PAGE_BYTES_MAX, PAGE_ENTRIES_MAX, PageWriter, Query, Refusal,
};

use super::{Fault, Stop, Store, admit_key};
use crate::HostMemory;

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
                Ok(self.get(key, reply)?)
            }
            Query::Scan { after: Some(after), .. } if after.len() > KEY_BYTES_MAX => {
                Err(Refusal::KeyTooLong.into())
            }
            Query::Scan { prefix, after, limit } => {
                let prefix = if scope.starts_with(prefix) { scope } else { prefix };
                admit_key(prefix, scope)?;
                Ok(self.scan(prefix, after, limit.clamp(1, PAGE_ENTRIES_MAX), reply)?)
            }
        }
    }

    #[inline]
    fn get(&mut self, key: &[u8], reply: &mut Vec<u8>) -> Result<(), Fault> {
        let Some(entry) = self.index.get(key) else {
            Outcome::Absent.encode(reply);
            return Ok(());
        };
        Outcome::begin_value(entry.version(), entry.value().length(), reply);
        self.arena.read(entry.value(), reply).map_err(|_| Fault::reading(entry))
    }

    fn scan(
        &mut self,
        prefix: &[u8],
        after: Option<&[u8]>,
        limit: u32,
        reply: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        let start =
            after.filter(|&after| after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
        let entries =
            self.index.starting_at(start).take_while(|entry| entry.key().starts_with(prefix));
        let page = PageWriter::begin(reply);
        let (mut page_bytes, mut more) = (0, false);
        for (count, entry) in (0..).zip(entries) {
            page_bytes += entry.key().len() + entry.value().length();
            more = count == limit || (count > 0 && page_bytes > PAGE_BYTES_MAX);
            if more {
                break;
            }
            Entry::begin(entry.key(), entry.version(), entry.value().length(), reply);
            self.arena.read(entry.value(), reply).map_err(|_| Fault::reading(entry))?;
        }
        page.finish(more, reply);
        Ok(())
    }
}
