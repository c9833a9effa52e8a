//! Writing JSON Lines to a cluster.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};

use crate::loader::{Existing, Loader};
use crate::progress::Metered;
use crate::{Cluster, Error, Expiry, FileError, Lines, Progress, Stage, Tally};

const BUFFER_BYTES: usize = 64 << 10;

/// Sets the key of each line, in order.
///
/// A regular file is checked whole before anything is written. Of a pipe, which can be read only
/// once, the lines before a bad one are written.
pub fn import(
    cluster: &Cluster,
    mut file: &File,
    expiry: Expiry,
    progress: &dyn Progress,
) -> Result<Tally, Error> {
    let mut loader = Loader::new(cluster, expiry, Existing::Overwrite);
    let lines = move |stage, total| {
        progress.begin(stage, total);
        Lines::new(BufReader::with_capacity(BUFFER_BYTES, Metered(file, progress)))
    };
    let metadata = file.metadata().map_err(FileError::Unreadable)?;
    let total = metadata.is_file().then_some(metadata.len());
    if metadata.is_file() {
        let start = file.stream_position().map_err(FileError::Unreadable)?;
        check(lines(Stage::Verifying, total), &loader)?;
        file.seek(SeekFrom::Start(start)).map_err(FileError::Unreadable)?;
    }
    load(lines(Stage::Writing, total), &mut loader)
}

fn check(mut lines: Lines<impl BufRead>, loader: &Loader<'_>) -> Result<(), Error> {
    let mut expiring = 0;
    while let Some((_, pair)) = lines.next_pair()? {
        expiring += u64::from(loader.lacks_expiry_for(pair));
    }
    if expiring > 0 { Err(Error::NoExpiry(expiring)) } else { Ok(()) }
}

fn load(mut lines: Lines<impl BufRead>, loader: &mut Loader<'_>) -> Result<Tally, Error> {
    let fault = loop {
        match lines.next_pair() {
            Ok(Some((line, pair))) => loader.push(pair, Some(line)).map_err(Error::midway)?,
            Ok(None) => break None,
            Err(fault) => break Some(Error::from(fault)),
        }
    };
    let tally = loader.flush().map_err(Error::midway)?;
    match fault {
        None => Ok(tally),
        Some(fault) if tally.written == 0 => Err(fault),
        Some(fault) => Err(fault.midway()),
    }
}
