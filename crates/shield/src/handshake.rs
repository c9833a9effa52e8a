//! Noise XX. Each side's bytes start with a preamble that holds the version.

use zeroize::Zeroize;

use crate::noise::Primitives;
use crate::ratchet::Seed;
use crate::{Digest, Entropy, Keys, LinkError, LinkKey, Secret};

/// The version of everything that crosses a link. Both ends must have the same.
pub const WIRE_VERSION: u8 = 1;

const PREAMBLE: [u8; 4] = [b'R', b'C', b'P', WIRE_VERSION];
/// The prologue of an unshielded link, whose handshake therefore fails with any other kind.
const UNSHIELDED: &[u8] = b"recipe unshielded";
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

/// What a link's keys come from.
pub struct Seeds {
    pub outgoing: Seed,
    pub incoming: Seed,
}

/// What all of one party's handshakes start from.
pub struct Origin {
    pub keys: Keys,
    pub entropy: Entropy,
    pub is_shielded: bool,
}

/// A handshake in progress.
pub struct Handshake {
    noise: Box<snow::HandshakeState>,
    /// How many of the three messages were written or read.
    step: usize,
    preamble_read: bool,
    partial: Vec<u8>,
    is_shielded: bool,
}

impl Handshake {
    /// Starts the dialling side, and appends its first bytes to `out`.
    pub fn initiate(origin: &mut Origin, out: &mut Vec<u8>) -> Self {
        let mut handshake = Self::new(origin, true, out);
        handshake.write(out).expect("the first message uses nothing of the other end's");
        handshake
    }

    /// Starts the accepting side, and appends its first bytes to `out`.
    pub fn respond(origin: &mut Origin, out: &mut Vec<u8>) -> Self {
        Self::new(origin, false, out)
    }

    fn new(origin: &mut Origin, initiator: bool, out: &mut Vec<u8>) -> Self {
        let Origin { ref keys, ref mut entropy, is_shielded } = *origin;
        let pattern = PATTERN.parse().expect("the pattern is well formed");
        let primitives = Primitives { ephemeral: entropy.secret(), link_key: keys.link_key() };
        let noise = snow::Builder::with_resolver(pattern, Box::new(primitives))
            .prologue(if is_shielded { &PREAMBLE } else { UNSHIELDED })
            .and_then(|builder| builder.local_private_key(&keys.link.0))
            .and_then(|builder| match initiator {
                true => builder.build_initiator(),
                false => builder.build_responder(),
            })
            .expect("every primitive of the pattern is provided");
        out.extend_from_slice(&PREAMBLE);
        Self {
            noise: Box::new(noise),
            step: 0,
            preamble_read: false,
            partial: Vec::new(),
            is_shielded,
        }
    }

    /// Takes from `input` what the handshake needs, and appends its answer to `out`.
    ///
    /// Returns the link's secrets once it is done; what is left of `input` is then frames.
    pub fn receive(
        &mut self,
        input: &mut &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<(Binding, Seeds)>, LinkError> {
        if !self.preamble_read {
            let Some(preamble) = self.gather(input, PREAMBLE.len()) else { return Ok(None) };
            check_preamble(&preamble)?;
            self.preamble_read = true;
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

    /// As [`Handshake::receive`] for all that the other end says in one go. After an error another
    /// message can be tried.
    pub fn receive_whole(
        &mut self,
        mut message: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<Option<(Binding, Seeds)>, LinkError> {
        let preamble_read = self.preamble_read;
        self.receive(&mut message, out).inspect_err(|_| self.preamble_read = preamble_read)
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

    fn split(&mut self) -> (Binding, Seeds) {
        let array = |bytes: &[u8]| bytes.try_into().expect("keys and hashes have 32 bytes");
        let binding = Binding {
            remote: LinkKey(array(self.noise.get_remote_static().expect("XX sends both keys"))),
            hash: Digest(array(self.noise.get_handshake_hash())),
        };
        let mut raw = self.noise.dangerously_get_raw_split();
        let [forward, backward] =
            [Secret(raw.0), Secret(raw.1)].map(|it| self.is_shielded.then_some(it));
        raw.zeroize();
        match self.noise.is_initiator() {
            true => (binding, Seeds { outgoing: forward, incoming: backward }),
            false => (binding, Seeds { outgoing: backward, incoming: forward }),
        }
    }
}

/// Checks how the other end's bytes begin.
pub fn check_preamble(bytes: &[u8]) -> Result<(), LinkError> {
    match *bytes {
        [b'R', b'C', b'P', WIRE_VERSION, ..] => Ok(()),
        [b'R', b'C', b'P', version, ..] => Err(LinkError::Version(version)),
        _ => Err(LinkError::Handshake),
    }
}
