//! Writing a cluster's keys as JSON Lines.

use std::io::Write;

use crate::{Cluster, Error, FileError, Progress, Stage, write_line};

const BUFFER_BYTES_TARGET: usize = 64 << 10;

/// Writes a line for each key that starts with `prefix`, in key order, and returns how many.
pub fn export(
    cluster: &Cluster,
    prefix: &[u8],
    mut out: impl Write,
    progress: &dyn Progress,
) -> Result<u64, Error> {
    progress.begin(Stage::Copying, prefix.is_empty().then(|| cluster.estimate_keys()).transpose()?);
    let scans = (0..cluster.origin.shards).map(|shard| cluster.scan(shard, prefix));
    let mut scans = scans.collect::<Result<Vec<_>, _>>()?;
    let (mut lines, mut keys, mut reported) = (Vec::new(), 0, 0);
    loop {
        let heads = scans.iter().enumerate().filter_map(|(at, scan)| Some((at, scan.peek()?)));
        let Some((shard, entry)) = heads.min_by_key(|(_, entry)| entry.key) else { break };
        write_line(entry.into(), &mut lines);
        keys += 1;
        if lines.len() >= BUFFER_BYTES_TARGET {
            out.write_all(&lines).map_err(FileError::Unwritable)?;
            lines.clear();
            progress.advance(keys - reported);
            reported = keys;
        }
        if progress.is_interrupted() {
            return Err(Error::Interrupted);
        }
        scans[shard].advance()?;
    }
    out.write_all(&lines).and_then(|()| out.flush()).map_err(FileError::Unwritable)?;
    Ok(keys)
}
