//! Noise XX over a byte stream. Each side's bytes start with a preamble that holds the version.

use zeroize::Zeroize;

use crate::noise::Primitives;
use crate::{Digest, Entropy, Keys, LinkError, LinkKey, Opener, Sealer, Secret};

/// The version of everything that crosses a link. Both ends must have the same.
pub const WIRE_VERSION: u8 = 1;

const PREAMBLE: [u8; 4] = [b'R', b'C', b'P', WIRE_VERSION];
const PATTERN: &str = "Noise_XX_25519_AESGCM_SHA256";
/// The three messages have no payload, so their lengths are fixed.
const MESSAGE_BYTES: [usize; 3] = [32, 96, 64];

/// What a finished handshake proves about a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Binding {
    /// The key that the other end holds.
    pub remote: LinkKey,
    /// Covers both ends' long-term and fresh keys, so evidence that names it fits this link alone.
    pub hash: Digest,
}

/// A handshake in progress.
pub struct Handshake {
    noise: Box<snow::HandshakeState>,
    /// How many of the three messages were written or read.
    step: usize,
    preamble_read: bool,
    partial: Vec<u8>,
}

impl Handshake {
    /// Starts the dialling side, and appends its first bytes to `out`.
    pub fn initiate(keys: &Keys, entropy: &mut Entropy, out: &mut Vec<u8>) -> Self {
        let mut handshake = Self::new(keys, entropy, true, out);
        handshake.write(out).expect("the first message uses nothing of the other end's");
        handshake
    }

    /// Starts the accepting side, and appends its first bytes to `out`.
    pub fn respond(keys: &Keys, entropy: &mut Entropy, out: &mut Vec<u8>) -> Self {
        Self::new(keys, entropy, false, out)
    }

    fn new(keys: &Keys, entropy: &mut Entropy, initiator: bool, out: &mut Vec<u8>) -> Self {
        let pattern = PATTERN.parse().expect("the pattern is well formed");
        let primitives = Primitives { ephemeral: entropy.secret(), link_key: keys.link_key() };
        let noise = snow::Builder::with_resolver(pattern, Box::new(primitives))
            .prologue(&PREAMBLE)
            .and_then(|builder| builder.local_private_key(&keys.link.0))
            .and_then(|builder| match initiator {
                true => builder.build_initiator(),
                false => builder.build_responder(),
            })
            .expect("every primitive of the pattern is provided");
        out.extend_from_slice(&PREAMBLE);
        Self { noise: Box::new(noise), step: 0, preamble_read: false, partial: Vec::new() }
    }

    /// Takes from `input` what the handshake needs, and appends its answer to `out`.
    ///
    /// Returns the link's two halves once it is done; what is left of `input` is then frames.
    pub fn receive(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<(Binding, Sealer, Opener)>, LinkError> {
        if !self.preamble_read {
            let Some(preamble) = self.gather(input, PREAMBLE.len()) else { return Ok(None) };
            match preamble[..] {
                [b'R', b'C', b'P', WIRE_VERSION] => self.preamble_read = true,
                [b'R', b'C', b'P', version] => return Err(LinkError::Version(version)),
                _ => return Err(LinkError::Handshake),
            }
        }
        while let Some(&length) = MESSAGE_BYTES.get(self.step) {
            if self.noise.is_my_turn() {
                self.write(out)?;
                continue;
            }
            let Some(message) = self.gather(input, length) else { return Ok(None) };
            self.noise.read_message(&message, &mut []).map_err(|_| LinkError::Handshake)?;
            self.step += 1;
        }
        Ok(Some(self.split()))
    }

    fn gather(&mut self, input: &mut &[u8], length: usize) -> Option<Vec<u8>> {
        let (wanted, rest) = input.split_at(input.len().min(length - self.partial.len()));
        self.partial.extend_from_slice(wanted);
        *input = rest;
        (self.partial.len() == length).then(|| std::mem::take(&mut self.partial))
    }

    fn write(&mut self, out: &mut Vec<u8>) -> Result<(), LinkError> {
        let mut message = [0; 128];
        let length =
            self.noise.write_message(&[], &mut message).map_err(|_| LinkError::Handshake)?;
        out.extend_from_slice(&message[..length]);
        self.step += 1;
        Ok(())
    }

    fn split(&mut self) -> (Binding, Sealer, Opener) {
        let array = |bytes: &[u8]| bytes.try_into().expect("keys and hashes have 32 bytes");
        let binding = Binding {
            remote: LinkKey(array(self.noise.get_remote_static().expect("XX sends both keys"))),
            hash: Digest(array(self.noise.get_handshake_hash())),
        };
        let mut raw = self.noise.dangerously_get_raw_split();
        let (forward, backward) = (Secret(raw.0), Secret(raw.1));
        raw.zeroize();
        match self.noise.is_initiator() {
            true => (binding, Sealer::new(forward), Opener::new(backward)),
            false => (binding, Sealer::new(backward), Opener::new(forward)),
        }
    }
}
