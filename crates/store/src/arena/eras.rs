//! Nonces, and the keys that they select.
//!
//! A nonce advances by the blocks that were sealed under it, and its high bits number an era with
//! a key of its own. So no nonce repeats, and no key seals more than an era's worth.

use recipe_shield::{Cipher, Secret};

const BLOCK_BYTES: usize = 16;

/// The low bits of a nonce, which count blocks within its era.
pub const ERA_BITS: u32 = (Cipher::BYTES_MAX / BLOCK_BYTES as u64).ilog2();

struct Era {
    number: u64,
    cipher: Cipher,
    live_values: u64,
}

/// The keys that are still needed.
pub struct Eras {
    root: Secret,
    era_bits: u32,
    next_nonce: u64,
    /// Oldest first. The last is the present era, and the only one that may have no live value.
    eras: Vec<Era>,
}

impl Eras {
    /// Eras of `1 << era_bits` blocks, which must hold the longest value.
    pub fn new(root: Secret, era_bits: u32) -> Self {
        Self { root, era_bits, next_nonce: 0, eras: Vec::new() }
    }

    /// A fresh nonce and its key, for a value of `length` bytes that is live until released.
    #[inline]
    pub fn issue(&mut self, length: usize) -> (u64, &Cipher) {
        let blocks = length.div_ceil(BLOCK_BYTES).max(1) as u64;
        let number = (self.next_nonce + blocks - 1) >> self.era_bits;
        let nonce = self.next_nonce.max(number << self.era_bits);
        self.next_nonce = nonce + blocks;
        if self.eras.last().is_none_or(|era| era.number != number) {
            self.begin(number);
        }
        let era = self.eras.last_mut().expect("an era has begun");
        era.live_values += 1;
        (nonce, &era.cipher)
    }

    /// The key of a live value.
    #[inline]
    pub fn cipher(&self, nonce: u64) -> &Cipher {
        &self.eras[self.position(nonce)].cipher
    }

    /// Notes that the value sealed under `nonce` is gone.
    #[inline]
    pub fn release(&mut self, nonce: u64) {
        let position = self.position(nonce);
        self.eras[position].live_values -= 1;
        if self.eras[position].live_values == 0 && position + 1 < self.eras.len() {
            self.eras.remove(position);
        }
    }

    /// Notes that every value is gone. Nonces go on from where they were.
    pub fn release_all(&mut self) {
        self.eras.clear();
    }

    #[cold]
    fn begin(&mut self, number: u64) {
        self.eras.pop_if(|era| era.live_values == 0);
        let cipher = Cipher::new(&self.root.derive("recipe arena era", number));
        self.eras.push(Era { number, cipher, live_values: 0 });
    }

    #[inline]
    fn position(&self, nonce: u64) -> usize {
        self.eras
            .binary_search_by_key(&(nonce >> self.era_bits), |era| era.number)
            .expect("the era of a live value is kept")
    }
}

#[cfg(test)]
mod tests {
    use recipe_shield::Entropy;

    use super::*;

    fn eras_of_four_blocks() -> Eras {
        Eras::new(Entropy::from_seed(1).secret(), 2)
    }

    #[test]
    fn nonces_advance_by_blocks_and_no_value_straddles_two_eras() {
        let mut eras = eras_of_four_blocks();
        assert_eq!([0, 17, 32, 16, 16, 64].map(|length| eras.issue(length).0), [0, 1, 4, 6, 7, 8]);
        eras.release_all();
        assert_eq!(eras.issue(1).0, 12);
    }

    #[test]
    fn each_era_has_its_own_key_for_as_long_as_it_has_a_value() {
        let mut eras = eras_of_four_blocks();
        let tag = eras.issue(64).1.seal(0, b"", &mut []);
        let (second, cipher) = eras.issue(64);
        assert_ne!(cipher.seal(0, b"", &mut []), tag);
        eras.release(second);
        eras.issue(64);
        assert_eq!(eras.eras.iter().map(|era| era.number).collect::<Vec<_>>(), [0, 2]);
        assert_eq!(eras.cipher(0).open(0, b"", tag, &mut [], 0), Ok(()));
        eras.release(0);
        assert_eq!(eras.eras.len(), 1);
    }
}
