//! The primitives that `snow` runs on: `ring`, our entropy, and X25519 keys that are wiped.

use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use x25519_dalek::{PublicKey, StaticSecret};

use crate::{LinkKey, Secret};

/// For one handshake.
pub struct Primitives {
    pub ephemeral: Secret,
    /// The public half of the long-term key, which is costly to derive each time.
    pub link_key: LinkKey,
}

impl CryptoResolver for Primitives {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(OneDraw(Some(self.ephemeral.clone()))))
    }

    fn resolve_dh(&self, _: &DHChoice) -> Option<Box<dyn Dh>> {
        Some(Box::new(X25519 { private: Secret([0; 32]), public: self.link_key.0 }))
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}

struct OneDraw(Option<Secret>);

impl Random for OneDraw {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), snow::Error> {
        let secret = self.0.take().filter(|secret| secret.0.len() == out.len());
        out.copy_from_slice(&secret.ok_or(snow::Error::Rng)?.0);
        Ok(())
    }
}

struct X25519 {
    private: Secret,
    public: [u8; 32],
}

impl Dh for X25519 {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        32
    }

    fn priv_len(&self) -> usize {
        32
    }

    /// Only the long-term key is set rather than generated.
    fn set(&mut self, private: &[u8]) {
        self.private.0.copy_from_slice(private);
    }

    fn generate(&mut self, random: &mut dyn Random) -> Result<(), snow::Error> {
        random.try_fill_bytes(&mut self.private.0)?;
        self.public = PublicKey::from(&StaticSecret::from(self.private.0)).to_bytes();
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        &self.public
    }

    fn privkey(&self) -> &[u8] {
        &self.private.0
    }

    /// Refuses low-order points, so that the handshake hash names one pair of keys.
    fn dh(&self, remote: &[u8], out: &mut [u8]) -> Result<(), snow::Error> {
        let remote = PublicKey::from(*remote.first_chunk::<32>().ok_or(snow::Error::Dh)?);
        let shared = StaticSecret::from(self.private.0).diffie_hellman(&remote);
        if !shared.was_contributory() {
            return Err(snow::Error::Dh);
        }
        out[..32].copy_from_slice(shared.as_bytes());
        Ok(())
    }
}
