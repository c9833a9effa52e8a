//! What a hostile host does to the file behind a replica's arena.

use std::fs::{self, OpenOptions};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Enough that one is likely to fall in a value that is in use.
const FLIPS: usize = 8;

/// Inverts a few bits in the part that has been written.
pub fn flip(path: &Path, seed: u64) -> io::Result<()> {
    let (mut bytes, mut rng) = (fs::read(path)?, ChaCha8Rng::seed_from_u64(seed));
    let Some(last) = bytes.iter().rposition(|&byte| byte != 0) else { return Ok(()) };
    for _ in 0..FLIPS {
        bytes[rng.random_range(0..=last)] ^= 1 << rng.random_range(0..8);
    }
    overwrite(path, &bytes[..=last])
}

pub fn zero(path: &Path) -> io::Result<()> {
    overwrite(path, &vec![0; fs::metadata(path)?.len() as usize])
}

/// In place, because the replica has the file mapped.
pub fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<()> {
    OpenOptions::new().write(true).open(path)?.write_all_at(bytes, 0)
}
