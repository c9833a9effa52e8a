//! Reading a backup: verifying it whole, and then telling which of its records stand.

use std::collections::BTreeMap;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use recipe_shield::Digest;

use crate::progress::Metered;
use crate::stream::Opener;
use crate::{FileError, Key, Moment, Origin, Pair, Progress, Record, Stage};

/// What a backup says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The cluster that it was taken of.
    pub origin: Origin,
    /// The keys of all shards, their highest version, and when the last was complete.
    pub moment: Moment,
}

impl Summary {
    pub(crate) fn new(origin: Origin) -> Self {
        Self { origin, moment: Moment::default() }
    }

    pub(crate) fn add_shard(&mut self, shard: Moment) {
        self.moment = Moment {
            keys: self.moment.keys.saturating_add(shard.keys),
            version: self.moment.version.max(shard.version),
            unix_ms: shard.unix_ms,
        };
    }
}

/// Which records a later one overrules. Records are numbered from 0.
#[derive(Default)]
struct Index {
    /// Each shard's last attempt.
    copies: Vec<Range<u64>>,
    /// The last record of each key that changed while the backup ran, by the key's hash.
    changes: BTreeMap<Digest, u64>,
}

impl Index {
    /// Reads to the end of the stream, and checks the order of the records.
    fn build(stream: &mut Opener<'_, impl Read>) -> Result<(Self, Summary), FileError> {
        let (mut index, mut buffer, mut start) = (Self::default(), Vec::new(), None);
        let Some(Record::Origin(origin)) = Record::read(stream, &mut buffer)? else {
            return Err(FileError::Malformed(stream.offset()));
        };
        let mut summary = Summary::new(origin);
        for number in 1.. {
            let is_complete = index.copies.len() == summary.origin.shards;
            match (Record::read(stream, &mut buffer)?, start) {
                (None, _) if is_complete => return Ok((index, summary)),
                (Some(Record::Start), _) if !is_complete => start = Some(number),
                (Some(Record::Put(_)), Some(_)) => {}
                (Some(Record::Replace(Pair { key, .. }) | Record::Delete(key)), Some(_)) => {
                    index.changes.insert(hash(key), number);
                }
                (Some(Record::End(moment)), Some(first)) => {
                    index.copies.push(first..number);
                    summary.add_shard(moment);
                    start = None;
                }
                _ => break,
            }
        }
        Err(FileError::Malformed(stream.offset()))
    }

    fn stands(&self, number: u64, key: &[u8]) -> bool {
        let is_overruled = || self.changes.get(&hash(key)).is_some_and(|&last| last > number);
        self.copies.iter().any(|copy| copy.contains(&number))
            && (self.changes.is_empty() || !is_overruled())
    }
}

fn hash(key: &[u8]) -> Digest {
    Digest::of("recipe backup index", key)
}

/// A backup that was verified from its first byte to its last.
pub struct Archive<'a, R> {
    file: R,
    file_bytes: u64,
    key: &'a Key,
    salt: Digest,
    index: Index,
    summary: Summary,
}

impl<'a, R: Read + Seek> Archive<'a, R> {
    /// Reads and checks the whole file.
    pub fn verify(mut file: R, key: &'a Key, progress: &dyn Progress) -> Result<Self, FileError> {
        let file_bytes = file.seek(SeekFrom::End(0)).map_err(FileError::Unreadable)?;
        progress.begin(Stage::Verifying, Some(file_bytes));
        let mut stream = from_start(&mut file, key, progress)?;
        let ((index, summary), salt) = (Index::build(&mut stream)?, stream.salt());
        Ok(Self { file, file_bytes, key, salt, index, summary })
    }

    /// What the backup says of itself.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Reads the file again, and shows each key once, as it was when its shard was complete.
    pub fn visit<E: From<FileError>>(
        &mut self,
        stage: Stage,
        progress: &dyn Progress,
        mut visitor: impl FnMut(Pair<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        progress.begin(stage, Some(self.file_bytes));
        let mut stream = from_start(&mut self.file, self.key, progress)?;
        if stream.salt() != self.salt {
            return Err(FileError::Replaced.into());
        }
        let (mut buffer, mut number) = (Vec::new(), 0);
        while let Some(record) = Record::read(&mut stream, &mut buffer)? {
            if let Record::Put(pair) | Record::Replace(pair) = record
                && self.index.stands(number, pair.key)
            {
                visitor(pair)?;
            }
            number += 1;
        }
        Ok(())
    }
}

fn from_start<'a, R: Read + Seek>(
    mut file: R,
    key: &'a Key,
    progress: &'a dyn Progress,
) -> Result<Opener<'a, Metered<'a, R>>, FileError> {
    file.rewind().map_err(FileError::Unreadable)?;
    Opener::new(Metered(file, progress), key)
}
