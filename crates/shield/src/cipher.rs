//! AES-256-GCM with a counter for a nonce.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};

use crate::{Secret, is_unshielded};

/// What sealing does to data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protection {
    /// Encrypts and authenticates.
    #[default]
    Confidential,
    /// Authenticates, and leaves the data readable.
    IntegrityOnly,
}

/// An authentication tag.
pub type Tag = [u8; 16];

/// The data or its tag is not what was sealed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("authentication failed")]
pub struct Forged;

/// One key. The caller seals under each counter at most once, and changes key within
/// [`Cipher::BYTES_MAX`].
pub struct Cipher(Box<LessSafeKey>);

impl Cipher {
    /// How much one key may seal: well under the 2^38.5 bytes that RFC 8446 allows AES-GCM.
    pub const BYTES_MAX: u64 = 1 << 36;

    /// Expands `key`.
    pub fn new(key: &Secret) -> Self {
        Self(Box::new(expand(&key.0)))
    }

    /// Encrypts `data` in place, and authenticates it together with `associated`.
    #[inline]
    pub fn seal(&self, counter: u64, associated: &[u8], data: &mut [u8]) -> Tag {
        if is_unshielded() {
            return Tag::default();
        }
        let tag = self.0.seal_in_place_separate_tag(nonce(counter), Aad::from(associated), data);
        tag.expect("data is within GCM's limit").as_ref().try_into().expect("a tag has 16 bytes")
    }

    /// Undoes [`Cipher::seal`] for `data[start..]`, and leaves the result at the front of `data`.
    #[inline]
    pub fn open(
        &self,
        counter: u64,
        associated: &[u8],
        tag: Tag,
        data: &mut [u8],
        start: usize,
    ) -> Result<(), Forged> {
        if is_unshielded() {
            data.copy_within(start.., 0);
            return Ok(());
        }
        let associated = Aad::from(associated);
        match self.0.open_in_place_separate_tag(
            nonce(counter),
            associated,
            tag.into(),
            data,
            start..,
        ) {
            Ok(_) => Ok(()),
            Err(_) => Err(Forged),
        }
    }
}

impl Drop for Cipher {
    /// `ring` does not wipe a key schedule, so another is written over it.
    fn drop(&mut self) {
        *self.0 = expand(&[0; 32]);
        std::hint::black_box(&self.0);
    }
}

fn expand(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes"))
}

#[inline]
fn nonce(counter: u64) -> Nonce {
    let mut nonce = [0; 12];
    nonce[4..].copy_from_slice(&counter.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}
