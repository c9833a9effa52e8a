//! Copying a live cluster, one shard after another.

use std::io::Write;

use recipe_shield::Entropy;
use recipe_wire::kv::{Change, Outcome, Query};

use crate::cluster::outcomes;
use crate::pair::unix_ms;
use crate::{Cluster, Error, Key, Moment, Progress, Record, Sealer, Stage, Summary};

/// A copy is given up once it has read this many times the shard's size, and the slack besides.
const REREADS_MAX: u64 = 8;
const SLACK_BYTES: u64 = 256 << 20;

/// Writes a backup of `cluster` to `out`, with one page in memory at a time.
pub fn backup(
    cluster: &Cluster,
    key: &Key,
    out: impl Write,
    progress: &dyn Progress,
) -> Result<Summary, Error> {
    cluster.require_every_key()?;
    progress.begin(Stage::Copying, Some(cluster.estimate_keys()?));
    let sealer = Sealer::new(out, key, &mut Entropy::from_system())?;
    let mut copier = Copier { cluster, progress, sealer, record: Vec::new() };
    let mut summary = Summary::new(cluster.origin.clone());
    copier.write(Record::Origin(cluster.origin.clone()))?;
    for shard in 0..cluster.origin.shards {
        let generation = cluster.generation(shard)?;
        let moment = if cluster.is_ordered() { copier.follow(shard) } else { copier.scan(shard) }?;
        // A recovery may lose writes, and then the pages before and after it are of two histories.
        if cluster.generation(shard)? != generation {
            return Err(Error::Recovered);
        }
        copier.write(Record::End(moment))?;
        summary.add_shard(moment);
    }
    copier.sealer.finish()?;
    Ok(summary)
}

struct Copier<'a, W> {
    cluster: &'a Cluster,
    progress: &'a dyn Progress,
    sealer: Sealer<'a, W>,
    record: Vec<u8>,
}

impl<W: Write> Copier<'_, W> {
    /// Reads the feed of changes until it adds up to the shard's state at one moment.
    fn follow(&mut self, shard: usize) -> Result<Moment, Error> {
        let (mut cursor, mut start_version, mut pace) = (Vec::new(), 0, Pace::default());
        while !pace.is_hopeless() {
            let queries = [Query::Count, Query::Changes { cursor: &cursor }];
            let reply = self.cluster.ask(shard, queries)?;
            let [Outcome::Counter { value: keys }, Outcome::Changes(page)] = outcomes(&reply)?
            else {
                return Err(Error::Unintelligible);
            };
            let mut copied = 0;
            for change in page.changes {
                let record = match change {
                    Change::StartOver => {
                        start_version = page.version;
                        Record::Start
                    }
                    Change::Put(entry) if !self.cluster.belongs(entry.key, shard) => continue,
                    Change::Delete { key, .. } if !self.cluster.belongs(key, shard) => continue,
                    Change::Put(entry) if entry.version <= start_version => {
                        copied += 1;
                        Record::Put(entry.into())
                    }
                    Change::Put(entry) => Record::Replace(entry.into()),
                    Change::Delete { key, .. } => Record::Delete(key),
                };
                self.write(record.clone())?;
                pace.note(&record, self.record.len() as u64);
            }
            self.progress.advance(copied);
            if page.complete {
                return Ok(Moment { keys: keys as u64, version: page.version, unix_ms: unix_ms() });
            }
            page.cursor.clone_into(&mut cursor);
        }
        Err(Error::Outpaced(shard))
    }

    /// Reads each key once, at some moment of its own.
    fn scan(&mut self, shard: usize) -> Result<Moment, Error> {
        let (mut scan, mut keys, mut version) = (self.cluster.scan(shard, b"")?, 0, 0);
        self.write(Record::Start)?;
        while let Some(entry) = scan.peek() {
            (keys, version) = (keys + 1, entry.version.max(version));
            self.write(Record::Put(entry.into()))?;
            self.progress.advance(1);
            scan.advance()?;
        }
        Ok(Moment { keys, version, unix_ms: unix_ms() })
    }

    fn write(&mut self, record: Record<'_>) -> Result<(), Error> {
        if self.progress.is_interrupted() {
            return Err(Error::Interrupted);
        }
        self.record.clear();
        record.encode(&mut self.record);
        Ok(self.sealer.write(&self.record)?)
    }
}

/// Bounds a copy that writers keep ahead of, which would otherwise fill the disk.
#[derive(Default)]
struct Pace {
    total_bytes: u64,
    /// What this attempt has read of keys that did not change.
    settled_bytes: u64,
    /// The most that any attempt has, which the shard's size was at least.
    shard_bytes: u64,
}

impl Pace {
    fn note(&mut self, record: &Record<'_>, bytes: u64) {
        self.total_bytes += bytes;
        match record {
            Record::Start => self.settled_bytes = 0,
            Record::Put(_) => self.settled_bytes += bytes,
            _ => {}
        }
        self.shard_bytes = self.shard_bytes.max(self.settled_bytes);
    }

    fn is_hopeless(&self) -> bool {
        self.total_bytes > REREADS_MAX * self.shard_bytes + SLACK_BYTES
    }
}

#[cfg(test)]
mod tests {
    use recipe_wire::kv::Deadline;

    use super::*;
    use crate::Pair;

    const PAIR: Pair = Pair { key: b"", value: b"", deadline: Deadline::NEVER };

    /// Whether a copy is given up within a hundred rounds of `records`, each of a gibibyte.
    fn is_given_up(records: &[Record<'_>]) -> bool {
        let mut pace = Pace::default();
        (0..100).any(|_| {
            records.iter().for_each(|record| pace.note(record, 1 << 30));
            pace.is_hopeless()
        })
    }

    #[test]
    fn copy_is_given_up_only_if_it_does_not_gain() {
        assert!(!is_given_up(&[Record::Put(PAIR), Record::Delete(b"")]));
        assert!(is_given_up(&[Record::Replace(PAIR)]));
        assert!(is_given_up(&[Record::Start, Record::Put(PAIR)]));
    }
}
