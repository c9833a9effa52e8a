//! Opens one segment from the bytes that a host hands over.

use memchr::memmem;
use recipe_shield::Digest;

use crate::format::{HEADER_BYTES, Head, PREFIX_BYTES, RECORD_BYTES_MAX, Seal};
use crate::{Error, Vault};

/// How a file ends, after its last good record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Nothing follows.
    Clean,
    /// One bad record follows. Each is synced before the next is written, so a power cut can
    /// tear only the last.
    Torn,
    /// A bad record follows, and others after it.
    Damaged,
}

/// Takes a file's bytes in order, and shows each record that is authentic and in its place.
pub struct Reader {
    vault: Vault,
    file: String,
    seal: Option<Seal>,
    /// What was fed and not yet opened.
    buffer: Vec<u8>,
    /// A record is opened in a copy, so that a bad one can still be searched.
    record: Vec<u8>,
    fed_bytes: u64,
    good_bytes: u64,
    /// Whether a bad record was met, after which the only question is whether others follow.
    is_searching: bool,
}

impl Reader {
    /// At the start of `file`.
    pub fn new(vault: Vault, file: String) -> Self {
        let (buffer, record) = (Vec::new(), Vec::new());
        let (fed_bytes, good_bytes) = (0, 0);
        Self { vault, file, seal: None, buffer, record, fed_bytes, good_bytes, is_searching: false }
    }

    /// The file's name.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// Where the next bytes must come from.
    pub fn offset(&self) -> u64 {
        self.fed_bytes
    }

    /// Where the last good record ends.
    pub fn good_bytes(&self) -> u64 {
        self.good_bytes
    }

    /// What tells the file from every other, and its generation, once its header has passed.
    pub fn identity(&self) -> Option<(Digest, u64)> {
        self.seal.as_ref().map(|seal| (seal.id, seal.generation))
    }

    /// Takes the next bytes, or none at the file's end, and shows `visit` the records that they
    /// complete up to offset `limit`. Returns how the file ends once that is known.
    pub fn feed(
        &mut self,
        bytes: &[u8],
        limit: u64,
        mut visit: impl FnMut(Head, &[u8]),
    ) -> Result<Option<Ending>, Error> {
        self.fed_bytes += bytes.len() as u64;
        self.buffer.extend_from_slice(bytes);
        let is_at_end = bytes.is_empty();
        if self.seal.is_none() && (is_at_end || self.buffer.len() > HEADER_BYTES) {
            let header = &self.buffer[..self.buffer.len().min(HEADER_BYTES)];
            self.seal = self.vault.open(&self.file, header)?;
            if self.seal.is_none() {
                return Ok(Some(if is_at_end { Ending::Torn } else { Ending::Damaged }));
            }
            self.buffer.drain(..HEADER_BYTES);
            self.good_bytes = HEADER_BYTES as u64;
        }
        let Some(seal) = &mut self.seal else { return Ok(None) };

        let mut rest = &self.buffer[..];
        while !self.is_searching && !rest.is_empty() && self.good_bytes < limit {
            let opened = match record_bytes(rest) {
                Some(length) if length > PREFIX_BYTES + RECORD_BYTES_MAX => None,
                Some(length) if length <= rest.len() => {
                    rest[..length].clone_into(&mut self.record);
                    seal.open(&mut self.record).map(|record| (record, length))
                }
                _ if is_at_end => None,
                _ => break,
            };
            match opened {
                Some(((head, body), length)) => {
                    visit(head, body);
                    (rest, self.good_bytes) = (&rest[length..], self.good_bytes + length as u64);
                }
                None => (rest, self.is_searching) = (&rest[1..], true),
            }
        }
        if self.is_searching {
            if memmem::find(rest, seal.marker()).is_some() {
                return Ok(Some(Ending::Damaged));
            }
            rest = &rest[rest.len().saturating_sub(seal.marker().len())..];
        }
        self.buffer.drain(..self.buffer.len() - rest.len());
        let ending = if self.is_searching { Ending::Torn } else { Ending::Clean };
        Ok((is_at_end || self.good_bytes >= limit).then_some(ending))
    }
}

fn record_bytes(bytes: &[u8]) -> Option<usize> {
    let length = bytes.get(..PREFIX_BYTES)?.last_chunk()?;
    Some(PREFIX_BYTES + u32::from_le_bytes(*length) as usize)
}
