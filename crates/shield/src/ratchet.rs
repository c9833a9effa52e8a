//! The keys of one direction of a link, each derived from the one before.

use crate::{Cipher, Forged, Secret, Tag};

/// What a handshake leaves for one direction. Only an unshielded link has no secret.
pub type Seed = Option<Secret>;

/// What a key and its successor are derived for.
pub type Purposes = [&'static str; 2];

/// One key, and what the next comes from. Earlier keys cannot be found from it.
pub struct Ratchet {
    keyed: Option<(Cipher, Secret)>,
    purposes: &'static Purposes,
}

impl Ratchet {
    pub fn new(seed: Option<&Secret>, purposes: &'static Purposes) -> Self {
        let [key, chain] = purposes;
        let keyed = seed.map(|seed| (Cipher::new(&seed.derive(key, 0)), seed.derive(chain, 0)));
        Self { keyed, purposes }
    }

    pub fn next(&self) -> Self {
        Self::new(self.keyed.as_ref().map(|(_, chain)| chain), self.purposes)
    }

    /// As [`Cipher::seal`].
    pub fn seal(&self, counter: u64, associated: &[u8], data: &mut [u8]) -> Tag {
        match &self.keyed {
            Some((cipher, _)) => cipher.seal(counter, associated, data),
            None => Tag::default(),
        }
    }

    /// As [`Cipher::open`].
    pub fn open(
        &self,
        counter: u64,
        associated: &[u8],
        tag: Tag,
        data: &mut [u8],
        start: usize,
    ) -> Result<(), Forged> {
        match &self.keyed {
            Some((cipher, _)) => return cipher.open(counter, associated, tag, data, start),
            None => data.copy_within(start.., 0),
        }
        Ok(())
    }
}
