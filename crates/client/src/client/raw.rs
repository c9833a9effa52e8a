//! Requests that the caller has encoded itself. For the `recipe` binary: not a stable API.

use recipe_session::Kind;

use super::Client;
use crate::Error;

#[doc(hidden)]
impl Client {
    /// How many shards the cluster has. They are numbered from 0.
    pub fn shards(&self) -> usize {
        self.connection.routing.shards()
    }

    /// The shard that holds `key`.
    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> usize {
        self.connection.routing.shard_of(key)
    }

    /// Sends a run of [`Query`](recipe_wire::kv::Query)s to `shard` as one request, with this
    /// client's consistency and timeout. Returns the run of outcomes, which is not yet parsed.
    ///
    /// A long reply [stops short](recipe_wire::kv::REPLY_BYTES_TARGET): ask again for the rest.
    /// The caller sees to it that each key is the shard's. Requests that are out together have no
    /// order.
    pub async fn send_queries(&self, shard: usize, queries: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.send(shard, self.read_kind(), queries).await
    }

    /// Like [`send_queries`](Self::send_queries), for a run of
    /// [`Command`](recipe_wire::kv::Command)s. They are applied in order, at most once.
    pub async fn send_commands(&self, shard: usize, commands: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.send(shard, Kind::Write, commands).await
    }
}
