//! Reading a prefix, page by page.

use std::fmt;

use recipe_wire::kv::{Outcome, PAGE_ENTRIES_MAX, Query};

use crate::{Client, Entry, Error};

pub(crate) type Page = Vec<(Vec<u8>, Entry)>;

/// The keys that start with a prefix, in byte order. [`Client::scan`] makes one.
///
/// Each page shows the store at one moment and has its own deadline. Writes made between two pages
/// show only in the later ones.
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
    after: Option<Vec<u8>>,
    finished: bool,
}

impl Scan {
    pub(crate) fn new(client: Client, prefix: &[u8]) -> Self {
        Self { client, prefix: prefix.to_vec(), after: None, finished: false }
    }

    /// The next keys with their entries, or `None` after the last. A page is never empty.
    ///
    /// After an error, or if the future is dropped, the next call asks for the same page.
    pub async fn next_page(&mut self) -> Result<Option<Page>, Error> {
        if self.finished {
            return Ok(None);
        }
        let after = self.after.as_deref();
        let query = Query::Scan { prefix: &self.prefix, after, limit: PAGE_ENTRIES_MAX };
        let (page, more) = (self.client)
            .read(query, |outcome| {
                let Outcome::Page { entries, more } = outcome else { return None };
                let page = entries.map(|at| (at.key.to_vec(), Entry::new(at.value, at.version)));
                Some((page.collect::<Vec<_>>(), more))
            })
            .await?;
        self.after = page.last().map(|(key, _)| key.clone());
        self.finished = !more || page.is_empty();
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").field("finished", &self.finished).finish_non_exhaustive()
    }
}
