//! What the load is put on.

use recipe_client::Client;
use recipe_wire::Reader;
use recipe_wire::kv::{Item, Outcome, Query};

use crate::workload::PREFIX;

/// Why an operation did not count.
pub(crate) type Fault = Box<dyn std::error::Error + Send + Sync>;

/// A value that was read.
pub struct Found<V> {
    /// The version of the write that set it, if the store has versions.
    pub version: Option<u64>,
    /// Its bytes.
    pub value: V,
}

/// A key-value store's client. Many calls are under way at once.
///
/// The order of operations is checked only of a store that tells versions, which must rise with
/// each write to a key.
pub trait Store: Send + Sync + 'static {
    /// The bytes of a value.
    type Value: AsRef<[u8]> + Send;
    /// Why a call failed.
    type Error: std::error::Error + Send + Sync + 'static;

    /// Reads `key`.
    fn get(
        &self,
        key: &[u8],
    ) -> impl Future<Output = Result<Option<Found<Self::Value>>, Self::Error>> + Send;

    /// Sets `key`, and returns the write's version if the store has versions.
    fn put(
        &self,
        key: &[u8],
        value: &[u8],
    ) -> impl Future<Output = Result<Option<u64>, Self::Error>> + Send;

    /// Shows `visit` each key of `span`, with what it holds. The default refuses.
    fn scan(
        &self,
        _span: Span<'_>,
        _visit: impl FnMut(&[u8], Found<&[u8]>) + Send,
    ) -> impl Future<Output = Result<(), Fault>> + Send {
        async { Err("this store's driver makes no scans".into()) }
    }
}

/// A run of keys.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    after: Option<&'a [u8]>,
    last: &'a [u8],
    keys: usize,
}

impl<'a> Span<'a> {
    pub(crate) fn new(after: Option<&'a [u8]>, last: &'a [u8], keys: usize) -> Self {
        Self { after, last, keys }
    }
}

impl Store for Client {
    type Value = Vec<u8>;
    type Error = recipe_client::Error;

    async fn get(&self, key: &[u8]) -> Result<Option<Found<Vec<u8>>>, Self::Error> {
        let entry = Client::get(self, key).await?;
        Ok(entry.map(|entry| Found { version: Some(entry.version()), value: entry.into_value() }))
    }

    async fn put(&self, key: &[u8], value: &[u8]) -> Result<Option<u64>, Self::Error> {
        Client::put(self, key, value).await.map(Some)
    }

    /// [`Client::scan`] can neither start at a key nor ask for a short page.
    async fn scan(
        &self,
        span: Span<'_>,
        mut visit: impl FnMut(&[u8], Found<&[u8]>) + Send,
    ) -> Result<(), Fault> {
        let mut wanted = span.keys;
        for shard in 0..self.shards() {
            let mut after = span.after.map(<[u8]>::to_vec);
            while wanted > 0 && after.as_deref() < Some(span.last) {
                let (mut query, limit) = (Vec::new(), wanted as u32);
                Query::Scan { prefix: PREFIX, after: after.as_deref(), limit }.encode(&mut query);
                let reply = self.send_queries(shard, query).await?;
                let (entries, more) = match Outcome::decode(&mut Reader::new(&reply))? {
                    Outcome::Page { entries, more } => (entries, more),
                    Outcome::Refused(refusal) => return Err(refusal.into()),
                    _ => return Err("a scan was not answered with a page".into()),
                };
                let mut reached = None;
                for entry in entries {
                    reached = Some(entry.key);
                    if entry.key <= span.last {
                        visit(
                            entry.key,
                            Found { version: Some(entry.version), value: entry.value },
                        );
                        wanted = wanted.saturating_sub(1);
                    }
                }
                let Some(reached) = reached.filter(|_| more) else { break };
                after = Some(reached.to_vec());
            }
        }
        Ok(())
    }
}
