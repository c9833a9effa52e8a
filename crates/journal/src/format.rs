//! The layout of a segment, which `docs/formats.md` describes.

use std::collections::BTreeSet;

use recipe_shield::{Cipher, Digest, Entropy, Secret};
use recipe_trust::{ClusterId, Name};
use recipe_wire::registers::Sweeps;
use recipe_wire::{Incarnation, decode, encode_into};
use serde::{Deserialize, Serialize};

use crate::Error;

/// The format that is written. It covers all that a record holds: chunks, batches and commands.
pub const VERSION: u32 = 1;
const MAGIC: &[u8; 16] = b"recipe journal\r\n";
pub const HEADER_BYTES: usize = 104;
const CHECKED_BYTES: usize = HEADER_BYTES - 8;
/// A record starts with its file's marker and its own length.
pub const PREFIX_BYTES: usize = 12;
pub const RECORD_BYTES_MAX: usize = 128 << 20;
/// Keeps a key within [`Cipher::BYTES_MAX`].
const RECORDS_PER_KEY: u64 = Cipher::BYTES_MAX / RECORD_BYTES_MAX as u64;
const SUFFIX: &str = ".journal";

/// What a record is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Head {
    /// The first record. It has no body.
    Origin(Origin),
    /// A part of the snapshot.
    Chunk,
    /// What was applied since the record before. The first one ends the snapshot.
    Log(Progress),
}

/// Who wrote a segment, and the settings without which its log would replay differently.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    /// The writer's seat.
    pub seat: Name,
    /// The writer.
    pub incarnation: Incarnation,
    /// The cluster's protocol.
    pub protocol: Name,
    /// Whether that gives writes a common order. If not, records hold changes to registers.
    pub is_ordered: bool,
    /// The cluster's capacity.
    pub capacity_bytes: u64,
}

/// How far a log record takes the state.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The place in the common order, or without one, a count that only this writer keeps.
    pub index: u64,
    /// Empty under a protocol with a common order.
    pub sweeps: Sweeps,
    /// In the first log record, and whenever it has changed.
    pub roll: Option<Roll>,
}

/// What a later generation needs of the roster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roll {
    /// The roster's epoch.
    pub epoch: u64,
    /// The seats that have a voter.
    pub seats: Vec<Name>,
    /// The revoked credentials.
    pub revoked: BTreeSet<Name>,
}

/// Opens and makes the files of one cluster.
#[derive(Clone)]
pub struct Vault {
    /// The cluster.
    pub cluster: ClusterId,
    /// Its present generation.
    pub generation: u64,
    /// The disk key, which the owner released.
    pub key: Secret,
}

/// Seals or opens the records of one file, in order. Its key follows from the whole header, and
/// each nonce is the record's number, so a record counts only in its own place in its own file.
pub struct Seal {
    pub id: Digest,
    pub generation: u64,
    key: Secret,
    cipher: Cipher,
    records: u64,
}

/// Other names are ignored, so a name is safe to show.
pub fn is_segment(name: &str) -> bool {
    let is_plain =
        |stem: &str| stem.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    name.len() <= 64 && name.strip_suffix(SUFFIX).is_some_and(is_plain)
}

fn checksum(header: &[u8]) -> Digest {
    Digest::of("recipe journal header", &header[..CHECKED_BYTES])
}

impl Vault {
    /// A new file's name, header and seal.
    pub(crate) fn create(&self, entropy: &mut Entropy) -> (String, Vec<u8>, Seal) {
        let mut header = MAGIC.to_vec();
        header.extend([VERSION, !VERSION].map(u32::to_le_bytes).as_flattened());
        header.extend(self.cluster.0.0);
        header.extend(self.generation.to_le_bytes());
        header.extend(entropy.secret().commitment().0);
        header.extend(&checksum(&header).0[..8]);
        let seal = self.seal(&header, self.generation);
        (format!("g{}-{:.16}{SUFFIX}", self.generation, seal.id), header, seal)
    }

    /// `None` if the header is damaged.
    pub(crate) fn open(&self, file: &str, header: &[u8]) -> Result<Option<Seal>, Error> {
        let word = |at: usize| u32::from_le_bytes(header[at..at + 4].try_into().expect("4 bytes"));
        if header.len() < 24 || !header.starts_with(MAGIC) || word(16) != !word(20) {
            return Ok(None);
        }
        if word(16) > VERSION {
            return Err(Error::Newer(file.to_owned(), word(16)));
        }
        if header.len() < HEADER_BYTES || header[CHECKED_BYTES..] != checksum(header).0[..8] {
            return Ok(None);
        }
        if header[24..56] != self.cluster.0.0 {
            return Err(Error::Foreign(file.to_owned()));
        }
        Ok(Some(self.seal(header, u64::from(word(56)) | u64::from(word(60)) << 32)))
    }

    fn seal(&self, header: &[u8], generation: u64) -> Seal {
        let id = Digest::of("recipe journal file", header);
        let key = self.key.derive(&format!("recipe journal {id}"), 0);
        Seal { id, generation, cipher: Cipher::new(&key), key, records: 0 }
    }
}

/// An empty record, to which the caller appends a body.
pub fn blank_record() -> Vec<u8> {
    vec![0; PREFIX_BYTES]
}

impl Seal {
    /// Lets a reader tell whether any record follows a bad one.
    pub fn marker(&self) -> &[u8] {
        &self.id.0[24..]
    }

    /// Makes a [`blank_record`] and its body a sealed record.
    pub fn seal(&mut self, head: &Head, record: &mut Vec<u8>) {
        let body_end = record.len();
        encode_into(head, record);
        record.extend(((record.len() - body_end) as u32).to_le_bytes());
        let length = record.len() - PREFIX_BYTES + size_of::<recipe_shield::Tag>();
        assert!(length <= RECORD_BYTES_MAX, "backlogs and chunks are bounded");
        record[..8].copy_from_slice(self.marker());
        record[8..PREFIX_BYTES].copy_from_slice(&(length as u32).to_le_bytes());
        let (number, (prefix, text)) = (self.advance(), record.split_at_mut(PREFIX_BYTES));
        let tag = self.cipher.seal(number, prefix, text);
        record.extend(tag);
    }

    /// Opens the next record in place, and returns its head and body.
    pub fn open<'a>(&mut self, record: &'a mut [u8]) -> Option<(Head, &'a [u8])> {
        let (prefix, rest) = record.split_at_mut_checked(PREFIX_BYTES)?;
        let ((text, tag), number) = (rest.split_last_chunk_mut()?, self.advance());
        self.cipher.open(number, prefix, *tag, text, 0).ok()?;
        let (rest, head_bytes) = text.split_last_chunk()?;
        let (body, head) =
            rest.split_at(rest.len().checked_sub(u32::from_le_bytes(*head_bytes) as usize)?);
        Some((decode(head).ok()?, body))
    }

    fn advance(&mut self) -> u64 {
        if self.records.is_multiple_of(RECORDS_PER_KEY) {
            let era = self.records / RECORDS_PER_KEY;
            self.cipher = Cipher::new(&self.key.derive("recipe journal records", era));
        }
        self.records += 1;
        self.records - 1
    }
}
