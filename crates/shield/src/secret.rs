//! Secrets, and the randomness that they are drawn from.

use ring::hkdf;
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

use crate::{Digest, hex_array};

/// 32 secret bytes, wiped when dropped and never printed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secret(#[serde(with = "hex_array")] pub(crate) [u8; 32]);

impl Secret {
    /// Derives an independent secret for one purpose, with HKDF-SHA256's expand step.
    pub fn derive(&self, purpose: &str, index: u64) -> Secret {
        let mut derived = Secret([0; 32]);
        hkdf::Prk::new_less_safe(hkdf::HKDF_SHA256, &self.0)
            .expand(&[&index.to_le_bytes(), purpose.as_bytes()], hkdf::HKDF_SHA256)
            .and_then(|output| output.fill(&mut derived.0))
            .expect("one block is within HKDF's limit");
        derived
    }

    /// A public value that only the holder of this secret can match.
    pub fn commitment(&self) -> Digest {
        Digest(self.derive("recipe commitment", 0).0)
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// The only source of randomness for trusted logic: an HKDF ratchet over one seed.
///
/// Each draw replaces the state, so a later leak does not reveal earlier draws.
#[derive(Debug)]
pub struct Entropy(Secret);

impl Entropy {
    /// Seeds from the operating system, which in a TEE is the guest kernel or library OS.
    pub fn from_system() -> Self {
        let mut seed = Secret([0; 32]);
        ring::rand::SecureRandom::fill(&ring::rand::SystemRandom::new(), &mut seed.0)
            .expect("the system has a random number generator");
        Self(seed)
    }

    /// A repeatable stream for tests and the simulator. It keeps nothing secret.
    pub fn from_seed(seed: u64) -> Self {
        Self(Secret([0; 32]).derive("recipe seed", seed))
    }

    /// Draws a secret.
    pub fn secret(&mut self) -> Secret {
        let drawn = self.0.derive("recipe entropy", 1);
        self.0 = self.0.derive("recipe entropy", 0);
        drawn
    }

    /// Draws a number.
    pub fn number(&mut self) -> u64 {
        u64::from_le_bytes(*self.secret().0.first_chunk().expect("a secret has 32 bytes"))
    }

    /// Splits off an independent stream.
    pub fn fork(&mut self) -> Self {
        Self(self.secret())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_never_printed() {
        assert_eq!(format!("{:?}", Entropy::from_seed(1)), "Entropy(Secret(..))");
    }

    #[test]
    fn draws_differ_and_a_seed_repeats_them() {
        let (mut one, mut other) = (Entropy::from_seed(1), Entropy::from_seed(1));
        let first = one.number();
        assert_eq!(first, other.number());
        assert_ne!(first, one.number());
        assert_ne!(Entropy::from_system().number(), Entropy::from_system().number());
    }
}
