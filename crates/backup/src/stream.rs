//! A header and sealed chunks: the STREAM construction of Hoang, Reyhanitabar, Rogaway and Vizár.
//!
//! A chunk's nonce is its number and whether it is the last, and its key is the file's own. So a
//! chunk opens only in its place, and a file only at its full length.

use std::io::{Read, Write};

use recipe_shield::{Cipher, Digest, Entropy, Tag};

use crate::{FileError, Key};

pub const VERSION: u32 = 1;
const MAGIC: &[u8; 8] = b"RECIPEBK";
const HEADER_BYTES: usize = 52;
/// What each chunk holds but the last, which holds less.
const PLAIN_BYTES: usize = 64 << 10;
const SEALED_BYTES: usize = PLAIN_BYTES + size_of::<Tag>();
/// How many chunks one key seals.
const SPAN_CHUNKS: u64 = 1 << 16;
const _: () = assert!(SPAN_CHUNKS * PLAIN_BYTES as u64 <= Cipher::BYTES_MAX);

/// The state that sealing and opening share.
struct Chain<'a> {
    key: &'a Key,
    salt: Digest,
    /// Every chunk authenticates it.
    header: Vec<u8>,
    cipher: Cipher,
    chunks: u64,
}

impl<'a> Chain<'a> {
    fn new(key: &'a Key, salt: Digest) -> Self {
        let header =
            [&MAGIC[..], &VERSION.to_be_bytes(), &key.id().to_be_bytes(), &salt.0].concat();
        Self { key, salt, header, cipher: key.cipher(salt, 0), chunks: 0 }
    }

    /// Moves on to the next chunk, and returns its nonce.
    fn step(&mut self, is_last: bool) -> u64 {
        let number = self.chunks;
        if number > 0 && number.is_multiple_of(SPAN_CHUNKS) {
            self.cipher = self.key.cipher(self.salt, number / SPAN_CHUNKS);
        }
        self.chunks += 1;
        (number << 1) | u64::from(is_last)
    }
}

/// Encrypts a stream of bytes.
#[must_use = "a stream does not open unless it is finished"]
pub struct Sealer<'a, W> {
    out: W,
    chain: Chain<'a>,
    chunk: Vec<u8>,
}

impl<'a, W: Write> Sealer<'a, W> {
    /// Writes the header, with a salt drawn from `entropy`.
    pub fn new(mut out: W, key: &'a Key, entropy: &mut Entropy) -> Result<Self, FileError> {
        let chain = Chain::new(key, entropy.secret().commitment());
        out.write_all(&chain.header).map_err(FileError::Unwritable)?;
        Ok(Self { out, chain, chunk: Vec::with_capacity(SEALED_BYTES) })
    }

    /// Adds to the stream.
    pub fn write(&mut self, mut bytes: &[u8]) -> Result<(), FileError> {
        while let Some(filling) = bytes.split_off(..PLAIN_BYTES - self.chunk.len()) {
            self.chunk.extend_from_slice(filling);
            self.seal(false)?;
        }
        self.chunk.extend_from_slice(bytes);
        Ok(())
    }

    /// Writes the last chunk.
    pub fn finish(mut self) -> Result<(), FileError> {
        self.seal(true)
    }

    fn seal(&mut self, is_last: bool) -> Result<(), FileError> {
        let nonce = self.chain.step(is_last);
        let tag = self.chain.cipher.seal(nonce, &self.chain.header, &mut self.chunk);
        self.chunk.extend_from_slice(&tag);
        let written = self.out.write_all(&self.chunk);
        self.chunk.clear();
        written.map_err(FileError::Unwritable)
    }
}

/// Decrypts what a [`Sealer`] wrote, and hands out only what it has authenticated.
pub struct Opener<'a, R> {
    input: R,
    chain: Chain<'a>,
    chunk: Vec<u8>,
    consumed: usize,
    is_last: bool,
}

impl<'a, R: Read> Opener<'a, R> {
    /// Reads the header.
    pub fn new(mut input: R, key: &'a Key) -> Result<Self, FileError> {
        let mut chunk = Vec::with_capacity(SEALED_BYTES);
        fill(&mut input, HEADER_BYTES, &mut chunk)?;
        let chain = Chain::new(key, parse_header(&chunk, key)?);
        chunk.clear();
        Ok(Self { input, chain, chunk, consumed: 0, is_last: false })
    }

    /// What tells this file from every other.
    pub fn salt(&self) -> Digest {
        self.chain.salt
    }

    /// Where in the file the current chunk starts.
    pub fn offset(&self) -> u64 {
        offset_of(self.chain.chunks.saturating_sub(1))
    }

    /// Replaces `out` with the next `length` bytes, or fewer at the end of the stream.
    pub fn read(&mut self, length: usize, out: &mut Vec<u8>) -> Result<(), FileError> {
        out.clear();
        loop {
            let ready = &self.chunk[self.consumed..];
            let taken = ready.len().min(length - out.len());
            out.extend_from_slice(&ready[..taken]);
            self.consumed += taken;
            if out.len() == length || self.is_last {
                return Ok(());
            }
            self.open_next()?;
        }
    }

    fn open_next(&mut self) -> Result<(), FileError> {
        let start = offset_of(self.chain.chunks);
        fill(&mut self.input, SEALED_BYTES, &mut self.chunk)?;
        let end = start + self.chunk.len() as u64;
        (self.consumed, self.is_last) = (0, self.chunk.len() < SEALED_BYTES);
        // Damage to the salt shows only when the first chunk fails.
        let offset = if self.chain.chunks == 0 { 0 } else { start };
        let (data, tag) = self.chunk.split_last_chunk_mut().ok_or(FileError::Truncated(end))?;
        let (nonce, plain_bytes) = (self.chain.step(self.is_last), data.len());
        let opened = self.chain.cipher.open(nonce, &self.chain.header, *tag, data, 0);
        self.chunk.truncate(if opened.is_ok() { plain_bytes } else { 0 });
        opened.map_err(|_| FileError::Damaged { offset, length: end - offset })
    }
}

/// Returns the salt. The version comes first, because a newer header may have another layout.
fn parse_header(header: &[u8], key: &Key) -> Result<Digest, FileError> {
    let truncated = || FileError::Truncated(header.len() as u64);
    let rest = header.strip_prefix(MAGIC).ok_or(FileError::Foreign)?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(truncated)?;
    match u32::from_be_bytes(*version) {
        VERSION => {}
        0 => return Err(FileError::Foreign),
        newer => return Err(FileError::Newer(newer)),
    }
    let (wanted, salt) = rest.split_first_chunk().ok_or_else(truncated)?;
    let (wanted, given) = (u64::from_be_bytes(*wanted), key.id());
    if wanted != given {
        return Err(FileError::OtherKey { wanted, given });
    }
    salt.try_into().map(Digest).map_err(|_| truncated())
}

fn offset_of(chunk: u64) -> u64 {
    HEADER_BYTES as u64 + chunk * SEALED_BYTES as u64
}

/// Replaces `buffer` with the next `length` bytes, or fewer at the end of the input.
fn fill(input: impl Read, length: usize, buffer: &mut Vec<u8>) -> Result<(), FileError> {
    buffer.clear();
    input.take(length as u64).read_to_end(buffer).map(drop).map_err(FileError::Unreadable)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> Key {
        Key::parse(include_bytes!("../tests/golden/backup-key.toml")).unwrap()
    }

    fn seal(plain: &[u8], seed: u64) -> Vec<u8> {
        let (key, mut file) = (key(), Vec::new());
        let mut sealer = Sealer::new(&mut file, &key, &mut Entropy::from_seed(seed)).unwrap();
        plain.chunks(50_000).try_for_each(|part| sealer.write(part)).unwrap();
        sealer.finish().unwrap();
        file
    }

    fn open(file: &[u8]) -> Result<Vec<u8>, FileError> {
        let mut plain = Vec::new();
        Opener::new(file, &key())?.read(usize::MAX, &mut plain).map(|()| plain)
    }

    fn chunk(number: usize) -> std::ops::Range<usize> {
        offset_of(number as u64) as usize..offset_of(number as u64 + 1) as usize
    }

    #[track_caller]
    fn assert_damaged_from(file: &[u8], start: usize) {
        let error = open(file).unwrap_err();
        assert!(matches!(error, FileError::Damaged { offset, .. } if offset == start as u64));
    }

    #[test]
    fn streams_of_every_length_around_a_chunk_come_back() {
        for length in [0, 1, PLAIN_BYTES - 1, PLAIN_BYTES, PLAIN_BYTES + 1, 3 * PLAIN_BYTES] {
            let plain: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            assert!(open(&seal(&plain, 1)).unwrap() == plain);
        }
    }

    #[test]
    fn altered_moved_or_foreign_chunk_is_reported_by_its_offset() {
        let [file, other] = [1, 2].map(|seed| seal(&vec![7; 3 * PLAIN_BYTES + 9], seed));
        let (one, two) = (chunk(1), chunk(2));
        let (before, after) = (&file[..one.start], &file[two.end..]);
        let mut flipped = file.clone();
        flipped[two.start + 5] ^= 1;
        assert_damaged_from(&flipped, two.start);
        let swapped = [before, &file[two.clone()], &file[one.clone()], after].concat();
        assert_damaged_from(&swapped, one.start);
        assert_damaged_from(&[before, &file[two.start..]].concat(), one.start);
        assert_damaged_from(&[before, &other[one.start..]].concat(), one.start);
        assert_damaged_from(&[&file[..], b"\n"].concat(), two.end);
    }

    #[test]
    fn stream_that_is_cut_at_or_near_any_boundary_is_refused() {
        let file = seal(&vec![7; 2 * PLAIN_BYTES], 1);
        for boundary in (0..3).map(|number| chunk(number).start) {
            let cut = open(&file[..boundary]);
            assert!(matches!(cut, Err(FileError::Truncated(at)) if at == boundary as u64));
            assert!((boundary - 20..boundary + 16).all(|end| open(&file[..end]).is_err()));
        }
    }

    #[test]
    fn each_span_has_a_key_of_its_own() {
        let key = key();
        let mut chain = Chain::new(&key, Digest([1; 32]));
        let tag_at = |chunks| {
            chain.chunks = chunks;
            chain.step(false);
            chain.cipher.seal(0, &[], &mut [])
        };
        let [first, last, next] = [0, SPAN_CHUNKS - 1, SPAN_CHUNKS].map(tag_at);
        assert!(first == last && last != next);
    }
}
