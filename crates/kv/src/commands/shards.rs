//! Administering a cluster, which means each of its shards.

use std::{panic, thread};

use recipe_client::blocking::Client;

/// Asks all shards at once, so that those that are down cost one timeout between them.
pub fn ask_each<T: Send>(client: &Client, ask: impl Fn(usize, Client) -> T + Sync) -> Vec<T> {
    let ask = |shard| ask(shard, client.with_shard(shard));
    thread::scope(|scope| {
        let others: Vec<_> = (1..client.shards()).map(|n| scope.spawn(move || ask(n))).collect();
        let answers = (others.into_iter())
            .map(|thread| thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)));
        [ask(0)].into_iter().chain(answers).collect()
    })
}

/// The number by which messages call `shard`. A lone one goes unnamed.
pub fn label(shard: usize, shards: usize) -> Option<usize> {
    (shards > 1).then_some(shard)
}

/// A cluster's size in words.
pub fn size(replicas: usize, shards: usize) -> String {
    match shards {
        1 => format!("{replicas} replicas"),
        _ => format!("{shards} shards of {replicas} replicas"),
    }
}
