//! Filling a cluster from a backup, once it is certain that the data fits and destroys nothing.

use std::collections::BTreeSet;
use std::io::{Read, Seek};

use recipe_shield::Digest;
use recipe_store::ENTRY_OVERHEAD_BYTES;
use recipe_wire::Put;

use crate::loader::{Existing, Loader};
use crate::{Archive, Cluster, Error, Expiry, Pair, Progress, Stage, Tally};

/// How many of the cluster's keys the first pass over the file looks for. It is few, so that the
/// wrong cluster is refused soon.
const FIRST_ROUND_KEYS: usize = 1000;
/// How many each later pass does, which bounds the memory.
const ROUND_KEYS: usize = 1 << 21;

/// Writes the backup's keys to a cluster that is empty, or holds only a part of this backup.
///
/// Under an ordered protocol they get versions above both the backup's and `version_floor`.
pub fn restore(
    cluster: &Cluster,
    archive: &mut Archive<'_, impl Read + Seek>,
    expiry: Expiry,
    version_floor: u64,
    progress: &dyn Progress,
) -> Result<Tally, Error> {
    let mut loader = Loader::new(cluster, expiry, Existing::Keep);
    cluster.require_every_key()?;
    require_fit(cluster, archive, &loader, progress)?;
    require_nothing_else(cluster, archive, expiry, progress)?;
    if cluster.is_ordered() {
        cluster.raise_versions(archive.summary().moment.version.max(version_floor))?;
    }
    let pushed = archive.visit(Stage::Writing, progress, |pair| loader.push(pair, None));
    pushed.and_then(|()| loader.flush()).map_err(Error::midway)
}

/// Checks that each shard has room, and that the protocol can hold every deadline.
fn require_fit(
    cluster: &Cluster,
    archive: &mut Archive<'_, impl Read + Seek>,
    loader: &Loader<'_>,
    progress: &dyn Progress,
) -> Result<(), Error> {
    let (mut needs, mut expiring) = (vec![0; cluster.origin.shards], 0);
    archive.visit(Stage::Comparing, progress, |pair| {
        expiring += u64::from(loader.lacks_expiry_for(pair));
        if !loader.has_expired(pair) {
            let bytes = (pair.key.len() + pair.value.len()) as u64 + ENTRY_OVERHEAD_BYTES;
            needs[cluster.client.shard_of(pair.key)] += bytes;
        }
        Ok::<_, Error>(())
    })?;
    let capacity_bytes = cluster.capacity_bytes;
    match needs.into_iter().enumerate().find(|&(_, bytes)| bytes > capacity_bytes) {
        Some((shard, needed_bytes)) => Err(Error::TooSmall { shard, needed_bytes, capacity_bytes }),
        None if expiring > 0 => Err(Error::NoExpiry(expiring)),
        None => Ok(()),
    }
}

/// Checks that whatever the cluster holds is what this restore would write.
fn require_nothing_else(
    cluster: &Cluster,
    archive: &mut Archive<'_, impl Read + Seek>,
    expiry: Expiry,
    progress: &dyn Progress,
) -> Result<(), Error> {
    let mut account_for = |held: &mut BTreeSet<Digest>| {
        let mut buffer = Vec::new();
        archive.visit(Stage::Comparing, progress, |pair| {
            if !held.is_empty() {
                held.remove(&fingerprint(expiry.apply(pair), &mut buffer));
            }
            Ok::<_, Error>(())
        })?;
        if held.is_empty() { Ok(()) } else { Err(Error::Occupied) }
    };
    let (mut held, mut round_keys, mut buffer) = (BTreeSet::new(), FIRST_ROUND_KEYS, Vec::new());
    for shard in 0..cluster.origin.shards {
        let mut scan = cluster.scan(shard, b"")?;
        while let Some(entry) = scan.peek() {
            held.insert(fingerprint(entry.into(), &mut buffer));
            if held.len() == round_keys {
                account_for(&mut held)?;
                round_keys = ROUND_KEYS;
            }
            scan.advance()?;
        }
    }
    if held.is_empty() { Ok(()) } else { account_for(&mut held) }
}

fn fingerprint(pair: Pair<'_>, buffer: &mut Vec<u8>) -> Digest {
    buffer.clear();
    buffer.put_bytes(pair.key);
    buffer.put_bytes(pair.value);
    buffer.put_number(pair.deadline.0);
    Digest::of("recipe backup pair", buffer)
}
