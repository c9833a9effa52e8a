//! The cluster that is read or filled.

use recipe_client::blocking::Client;
use recipe_wire::Reader;
use recipe_wire::kv::{Command, Entry, Item, Outcome, PAGE_ENTRIES_MAX, Query, Refusal, Run};

use crate::{Error, Origin};

/// A connection, and what was learnt of the cluster at its other end.
pub struct Cluster {
    pub(crate) client: Client,
    pub(crate) origin: Origin,
    pub(crate) capacity_bytes: u64,
    /// Whether writes have one order, which conditions, expiry and the feed of changes all need.
    is_ordered: bool,
}

impl Cluster {
    /// Asks the cluster what it is.
    pub fn survey(client: Client) -> Result<Self, Error> {
        let (status, shards) = (client.status()?, client.shards());
        let reply = client.send_queries(0, encode([Query::Group { queries: Run::default() }]))?;
        let is_ordered = match outcomes::<1>(&reply) {
            Err(Error::Refused(Refusal::NeedsOrder)) => false,
            outcome => outcome.map(|_| true)?,
        };
        let origin = Origin { cluster: status.cluster, protocol: status.protocol, shards };
        Ok(Self { client, origin, capacity_bytes: status.capacity_bytes, is_ordered })
    }

    /// Whether the protocol orders all writes. `abd` does not.
    pub fn is_ordered(&self) -> bool {
        self.is_ordered
    }

    /// A scan would narrow itself to the credential's prefix in silence.
    pub(crate) fn require_every_key(&self) -> Result<(), Error> {
        match outcomes::<1>(&self.ask(0, [Query::Inspect { key: b"" }])?) {
            Err(Error::Refused(Refusal::OutOfScope)) => Err(Error::Scoped),
            outcome => outcome.map(drop),
        }
    }

    /// About how many keys there are, by the replicas' last reports.
    pub(crate) fn estimate_keys(&self) -> Result<u64, Error> {
        let of_shard = |shard| {
            let members = self.client.with_shard(shard).status()?.members.into_iter();
            Ok(members.filter_map(|member| Some(member.report?.keys)).max().unwrap_or(0))
        };
        (0..self.origin.shards).map(of_shard).sum()
    }

    /// How often `shard` was recovered from its disks.
    pub(crate) fn generation(&self, shard: usize) -> Result<u64, Error> {
        Ok(self.client.with_shard(shard).status()?.generation)
    }

    /// Replicas do not check slots, and a key that was sent to the wrong shard is nobody's.
    pub(crate) fn belongs(&self, key: &[u8], shard: usize) -> bool {
        self.client.shard_of(key) == shard
    }

    pub(crate) fn ask<const N: usize>(
        &self,
        shard: usize,
        queries: [Query<'_>; N],
    ) -> Result<Vec<u8>, Error> {
        Ok(self.client.send_queries(shard, encode(queries))?)
    }

    /// Makes every later version greater than `floor`, in every shard.
    pub(crate) fn raise_versions(&self, floor: u64) -> Result<(), Error> {
        (0..self.origin.shards).try_for_each(|shard| {
            let reply = self.client.send_commands(shard, encode([Command::RaiseVersion { floor }]));
            outcomes::<1>(&reply?).map(drop)
        })
    }

    /// Starts to read the keys of `shard` that begin with `prefix`.
    pub(crate) fn scan<'a>(&'a self, shard: usize, prefix: &'a [u8]) -> Result<Scan<'a>, Error> {
        let mut scan =
            Scan { cluster: self, shard, prefix, page: Vec::new(), consumed: 0, more: true };
        scan.fetch(None)?;
        scan.settle()?;
        Ok(scan)
    }
}

/// One shard's entries in key order, a page at a time.
pub(crate) struct Scan<'a> {
    cluster: &'a Cluster,
    shard: usize,
    prefix: &'a [u8],
    /// A run of entries.
    page: Vec<u8>,
    consumed: usize,
    more: bool,
}

impl Scan<'_> {
    /// The current entry, or `None` at the end.
    pub fn peek(&self) -> Option<Entry<'_>> {
        Entry::decode(&mut Reader::new(&self.page[self.consumed..])).ok()
    }

    /// Moves on to the next entry.
    pub fn advance(&mut self) -> Result<(), Error> {
        self.step()?;
        self.settle()
    }

    fn settle(&mut self) -> Result<(), Error> {
        while self.peek().is_some_and(|entry| !self.cluster.belongs(entry.key, self.shard)) {
            self.step()?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<(), Error> {
        let mut reader = Reader::new(&self.page[self.consumed..]);
        let Ok(entry) = Entry::decode(&mut reader) else { return Ok(()) };
        if reader.is_empty() && self.more {
            let last = entry.key.to_vec();
            return self.fetch(Some(&last));
        }
        self.consumed = self.page.len() - reader.rest().len();
        Ok(())
    }

    fn fetch(&mut self, after: Option<&[u8]>) -> Result<(), Error> {
        let query = Query::Scan { prefix: self.prefix, after, limit: PAGE_ENTRIES_MAX };
        let reply = self.cluster.ask(self.shard, [query])?;
        let [Outcome::Page { entries, more }] = outcomes(&reply)? else {
            return Err(Error::Unintelligible);
        };
        entries.as_bytes().clone_into(&mut self.page);
        (self.consumed, self.more) = (0, more);
        Ok(())
    }
}

/// The outcomes of a request of `N` operations, of which none was refused.
pub(crate) fn outcomes<const N: usize>(reply: &[u8]) -> Result<[Outcome<'_>; N], Error> {
    let (mut reader, mut outcomes) = (Reader::new(reply), [Outcome::Absent; N]);
    for outcome in &mut outcomes {
        *outcome = Outcome::decode(&mut reader).map_err(|_| Error::Unintelligible)?;
        if let Outcome::Refused(refusal) = *outcome {
            return Err(refusal.into());
        }
    }
    Ok(outcomes)
}

fn encode<'a>(operations: impl IntoIterator<Item = impl Item<'a>>) -> Vec<u8> {
    let mut body = Vec::new();
    operations.into_iter().for_each(|operation| operation.encode(&mut body));
    body
}
