//! Requests with keys and values of a script's own choosing. The history does not cover them.

use recipe_session::{Failure, Kind};
use recipe_sim::HostId;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query, Run};

use crate::cluster::Cluster;

pub fn put<'a>(key: &'a [u8], value: &'a [u8]) -> Command<'a> {
    Command::Put { key, value, condition: Condition::Always }
}

pub fn delete(key: &[u8]) -> Command<'_> {
    Command::Delete { key, condition: Condition::Always }
}

/// That of a reply's first operation.
pub fn outcome(reply: &[u8]) -> Outcome<'_> {
    Run::parse(reply).unwrap().next().unwrap()
}

impl Cluster {
    /// Sends operations as one request.
    pub fn request<'a>(
        &mut self,
        client: HostId,
        kind: Kind,
        items: impl IntoIterator<Item: Item<'a>>,
    ) -> Result<Vec<u8>, Failure> {
        let mut body = Vec::new();
        items.into_iter().for_each(|item| item.encode(&mut body));
        let ticket = self.submit(client, kind, body).expect("the client has room");
        self.wait(ticket)
    }

    /// The reply to one operation.
    #[track_caller]
    pub fn send<'a>(&mut self, client: HostId, kind: Kind, item: impl Item<'a>) -> Vec<u8> {
        self.request(client, kind, [item]).unwrap()
    }

    pub fn get(
        &mut self,
        client: HostId,
        kind: Kind,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>, Failure> {
        Ok(match outcome(&self.request(client, kind, [Query::Get { key }])?) {
            Outcome::Value { value, .. } => Some(value.to_vec()),
            Outcome::Absent => None,
            other => panic!("a get was answered with {other:?}"),
        })
    }

    /// The keys with a prefix, fetched in pages of at most `limit`.
    #[track_caller]
    pub fn scan(&mut self, client: HostId, prefix: &[u8], limit: u32) -> Vec<Vec<u8>> {
        let mut keys: Vec<Vec<u8>> = Vec::new();
        loop {
            let (after, known) = (keys.last().map(Vec::as_slice), keys.len());
            let reply = self.send(client, Kind::Read, Query::Scan { prefix, after, limit });
            let Outcome::Page { entries, more } = outcome(&reply) else { panic!("not a page") };
            keys.extend(entries.map(|entry| entry.key.to_vec()));
            assert!(keys.len() - known <= limit as usize);
            if !more {
                return keys;
            }
            assert!(keys.len() > known, "an empty page gives no key to go on from");
        }
    }
}
