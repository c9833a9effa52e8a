//! Reading a prefix, page by page.

use std::fmt;

use recipe_wire::kv::{Outcome, PAGE_ENTRIES_MAX, Query};

use crate::{Client, Entry, Error};

pub(crate) type Page = Vec<(Vec<u8>, Entry)>;

/// The keys that start with a prefix, in byte order. [`Client::scan`] makes one.
///
/// Each page shows each shard at one moment, except under `abd`, and each read of a shard has its
/// own deadline. Writes made between two pages show at most in the later ones.
///
/// ```no_run
/// # async fn list(client: &recipe_client::Client) -> Result<(), recipe_client::Error> {
/// let mut scan = client.scan("users/");
/// while let Some(page) = scan.next_page().await? {
///     for (key, entry) in page {
///         println!("{} has version {}", key.escape_ascii(), entry.version());
///     }
/// }
/// # Ok(()) }
/// ```
#[must_use = "a scan reads nothing until it is asked for a page"]
pub struct Scan {
    client: Client,
    prefix: Vec<u8>,
    /// By shard.
    cursors: Vec<Cursor>,
}

/// How far one shard was read.
#[derive(Default)]
struct Cursor {
    /// Read, and not yet handed out.
    waiting: Page,
    last_read: Option<Vec<u8>>,
    finished: bool,
}

impl Scan {
    pub(crate) fn new(client: Client, prefix: &[u8]) -> Self {
        let cursors = (0..client.shards()).map(|_| Cursor::default()).collect();
        Self { client, prefix: prefix.to_vec(), cursors }
    }

    /// The next keys with their entries, or `None` after the last. A page is never empty.
    ///
    /// After an error, or if the future is dropped, the next call asks for the same page.
    pub async fn next_page(&mut self) -> Result<Option<Page>, Error> {
        for (shard, cursor) in self.cursors.iter_mut().enumerate() {
            while cursor.waiting.is_empty() && !cursor.finished {
                cursor.advance(&self.client, shard, &self.prefix).await?;
            }
        }
        // Beyond the horizon, some shard may have keys that were not read yet.
        let unfinished = self.cursors.iter().filter(|cursor| !cursor.finished);
        let horizon = unfinished.filter_map(|cursor| cursor.last_read.as_ref()).min().cloned();
        let mut page = Page::new();
        for Cursor { waiting, .. } in &mut self.cursors {
            let is_due = |(key, _): &(_, _)| horizon.as_ref().is_none_or(|last| key <= last);
            page.extend(waiting.drain(..waiting.partition_point(is_due)));
        }
        page.sort_by(|(left, _), (right, _)| left.cmp(right));
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}

impl Cursor {
    async fn advance(&mut self, client: &Client, shard: usize, prefix: &[u8]) -> Result<(), Error> {
        let after = self.last_read.as_deref();
        let query = Query::Scan { prefix, after, limit: PAGE_ENTRIES_MAX };
        let (mut page, more) = client
            .read(shard, query, |outcome| {
                let Outcome::Page { entries, more } = outcome else { return None };
                let page = entries.map(|at| (at.key.to_vec(), Entry::new(at.value, at.version)));
                Some((page.collect::<Page>(), more))
            })
            .await?;
        self.last_read = page.last().map(|(key, _)| key.clone());
        self.finished = !more || page.is_empty();
        // Replicas do not check slots, and a key that was sent to the wrong shard is nobody's.
        page.retain(|(key, _)| client.shard_of(key) == shard);
        self.waiting = page;
        Ok(())
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").finish_non_exhaustive()
    }
}
