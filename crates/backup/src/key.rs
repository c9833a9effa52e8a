//! The key that opens backups, and its file.
//!
//! It owes nothing to a cluster's own keys, so it outlives them, and whoever takes backups needs
//! no power over the cluster.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use recipe_shield::{Cipher, Digest, Entropy, Secret};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Draft, FileError};

const VERSION: u64 = 1;
const HEADER: &str =
    "# The key to Recipe backups. Keep it secret, and keep a copy apart from them.";
const FILE_BYTES_MAX: usize = 4 << 10;

/// A secret from which each backup's own keys are derived.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Key {
    version: u64,
    key: Secret,
}

/// What is wrong with a key's file. The caller names it.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    /// It is not there.
    #[error("no such file")]
    Missing,
    /// The system refused.
    #[error(transparent)]
    File(#[from] FileError),
    /// It holds something else. The parser's reason is left out, as it could quote a secret.
    #[error("not a backup key, which is UTF-8 TOML with a `version` and a `key` of 64 hex digits")]
    Foreign,
    /// Another release wrote it.
    #[error("file version {0} is newer than version {VERSION}, which this build reads; upgrade")]
    Newer(u64),
}

impl Key {
    /// What the file is called unless the user names one.
    pub const FILE_NAME: &str = "backup-key.toml";

    /// Reads the file at `path`.
    pub fn read(path: &Path) -> Result<Self, KeyError> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(FILE_BYTES_MAX + 1));
        let file = File::open(path).map(|file| file.take(FILE_BYTES_MAX as u64 + 1));
        match file.and_then(|mut file| file.read_to_end(&mut bytes)) {
            Ok(..=FILE_BYTES_MAX) => Self::parse(&bytes),
            Ok(_) => Err(KeyError::Foreign),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(KeyError::Missing),
            Err(error) => Err(FileError::Unreadable(error).into()),
        }
    }

    /// Reads the contents of a file.
    pub fn parse(bytes: &[u8]) -> Result<Self, KeyError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        match toml::from_slice(bytes) {
            Ok(Versioned { version: VERSION }) => {
                toml::from_slice(bytes).map_err(|_| KeyError::Foreign)
            }
            Ok(Versioned { version }) if version > VERSION => Err(KeyError::Newer(version)),
            _ => Err(KeyError::Foreign),
        }
    }

    /// Draws a key, and has it on disk at `path` before anything is sealed with it.
    pub fn create(path: &Path) -> Result<Self, KeyError> {
        let key = Self { version: VERSION, key: Entropy::from_system().secret() };
        let body = Zeroizing::new(toml::to_string(&key).expect("it is a table"));
        let draft = Draft::create(path)?;
        write!(draft.file(), "{HEADER}\n{}", *body).map_err(FileError::Unwritable)?;
        match draft.publish() {
            // Another backup was first.
            Err(FileError::Exists) => Self::read(path),
            outcome => Ok(outcome.map(|()| key)?),
        }
    }

    /// A public number that tells this key from others.
    pub(crate) fn id(&self) -> u64 {
        u64::from_be_bytes(*self.key.commitment().0.first_chunk().expect("a digest has 32 bytes"))
    }

    /// The cipher for one span of the file with this `salt`.
    pub(crate) fn cipher(&self, salt: Digest, span: u64) -> Cipher {
        Cipher::new(&self.key.derive(&format!("recipe backup {salt}"), span))
    }
}
