//! A transfer's chunks, retold for a client that keeps a copy of its own.

use recipe_wire::kv::{Change, Changes, Item, Outcome, PAGE_BYTES_MAX, Run};

use super::chunk::{self, Cursor, Record};
use super::{Fault, Store};
use crate::{HostMemory, Progress};

impl<H: HostMemory> Store<H> {
    pub(super) fn changes(&mut self, cursor: &[u8], reply: &mut Vec<u8>) -> Result<(), Fault> {
        let (mut chunk, mut changes, mut next) = (Vec::new(), Vec::new(), Vec::new());
        let complete = self.write_chunk(cursor, PAGE_BYTES_MAX, &mut chunk)? == Progress::Complete;
        let (mut cursor, records) = chunk::parse(&chunk).expect("it was just written");
        let changes =
            Run::build(records.filter_map(|record| follow(record, &mut cursor)), &mut changes);
        cursor.encode(&mut next);
        Outcome::Changes(Changes { changes, cursor: &next, version: self.revision, complete })
            .encode(reply);
        Ok(())
    }
}

/// Moves `cursor` as a receiver's would move.
fn follow<'a>(record: Record<'a>, cursor: &mut Cursor) -> Option<Change<'a>> {
    match record {
        Record::Restart(revision) => {
            *cursor = Cursor { after: 0, deletions_after: revision };
            Some(Change::StartOver)
        }
        Record::Deletion { revision, key } => {
            cursor.deletions_after = revision;
            Some(Change::Delete { key, version: revision })
        }
        Record::Revision(revision) => {
            cursor.deletions_after = revision;
            None
        }
        Record::Entry(entry) => {
            cursor.after = entry.version;
            Some(Change::Put(entry))
        }
        Record::Departure { .. } | Record::Clock { .. } | Record::Partial | Record::Complete(_) => {
            None
        }
    }
}

pub(super) fn cursor_after(chunk: &[u8]) -> Vec<u8> {
    let mut next = Vec::new();
    if let Ok((mut cursor, records)) = chunk::parse(chunk) {
        records.filter_map(|record| follow(record, &mut cursor)).for_each(drop);
        cursor.encode(&mut next);
    }
    next
}
