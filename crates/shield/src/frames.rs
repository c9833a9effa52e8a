//! Sealing and opening frames. Each direction of a link has its own key and counter.
//!
//! The counter is the nonce and is never sent, so a frame opens only at its own place in the
//! stream: not twice, not early, not on another link and not in the other direction.

use recipe_wire::frame::{FrameError, HEADER_BYTES, Open, PAYLOAD_BYTES_MAX, TAG_BYTES};
use recipe_wire::guard::Guard;

use crate::Protection;
use crate::ratchet::{Purposes, Ratchet, Seed};

const PURPOSES: Purposes = ["recipe frame key", "recipe frame chain"];
const CONFIDENTIAL: u8 = 1;
const INTEGRITY_ONLY: u8 = 2;

/// Both ends change key at the first frame boundary past this many bytes, without a message.
const REKEY_BYTES: u64 = if cfg!(test) { 1 << 18 } else { 1 << 30 };

struct Direction {
    cipher: Ratchet,
    counter: u64,
    keyed_bytes: u64,
}

impl Direction {
    fn new(seed: Seed) -> Self {
        Self { cipher: Ratchet::new(seed.as_ref(), &PURPOSES), counter: 0, keyed_bytes: 0 }
    }

    fn advance(&mut self, payload_bytes: usize) {
        self.counter += u64::from(Guard::FrameCounter.holds());
        self.keyed_bytes += (HEADER_BYTES + payload_bytes + TAG_BYTES) as u64;
        if self.keyed_bytes >= REKEY_BYTES {
            (self.cipher, self.keyed_bytes) = (self.cipher.next(), 0);
        }
    }
}

/// The sending half of a link.
pub struct Sealer(Direction);

impl Sealer {
    pub(crate) fn new(seed: Seed) -> Self {
        Self(Direction::new(seed))
    }

    /// Appends `plain` to `out` as frames.
    pub fn shield(&mut self, plain: &[u8], protection: Protection, out: &mut Vec<u8>) {
        let kind = match protection {
            Protection::Confidential => CONFIDENTIAL,
            Protection::IntegrityOnly => INTEGRITY_ONLY,
        };
        for payload in plain.chunks(PAYLOAD_BYTES_MAX) {
            let start = out.len();
            out.push(kind);
            out.extend_from_slice(&payload.len().to_le_bytes()[..HEADER_BYTES - 1]);
            out.extend_from_slice(payload);
            let readable = if kind == CONFIDENTIAL { HEADER_BYTES } else { out.len() - start };
            let (associated, secret) = out[start..].split_at_mut(readable);
            let tag = self.0.cipher.seal(self.0.counter, associated, secret);
            out.extend_from_slice(&tag);
            self.0.advance(payload.len());
        }
    }
}

/// The receiving half of a link.
pub struct Opener(Direction);

impl Opener {
    pub(crate) fn new(seed: Seed) -> Self {
        Self(Direction::new(seed))
    }
}

impl Open for Opener {
    fn open(&mut self, buffer: &mut [u8], start: usize) -> Result<(), FrameError> {
        let (body, tag) = buffer.split_last_chunk_mut().ok_or(FrameError::Forged)?;
        let header: [u8; HEADER_BYTES] = *body[start..].first_chunk().ok_or(FrameError::Forged)?;
        let Direction { cipher, counter, .. } = &self.0;
        let payload = start + HEADER_BYTES;
        let opened = match header[0] {
            CONFIDENTIAL => cipher.open(*counter, &header, *tag, body, payload),
            INTEGRITY_ONLY => cipher
                .open(*counter, &body[start..], *tag, &mut [], 0)
                .map(|()| body.copy_within(payload.., 0)),
            _ => return Err(FrameError::Forged),
        };
        opened.map_err(|_| FrameError::Forged)?;
        self.0.advance(body.len() - payload);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use recipe_wire::frame::{Inbox, Messages, put_message};

    use super::*;
    use crate::Entropy;

    const BOTH: [Protection; 2] = [Protection::Confidential, Protection::IntegrityOnly];

    fn key() -> Seed {
        Some(Entropy::from_seed(1).secret())
    }

    fn frames(messages: &[&[u8]], protection: Protection) -> Vec<Vec<u8>> {
        let mut sealer = Sealer::new(key());
        let seal = |message: &&[u8]| {
            let (mut plain, mut frame) = (Vec::new(), Vec::new());
            put_message(&mut plain, |out| out.extend_from_slice(message));
            sealer.shield(&plain, protection, &mut frame);
            frame
        };
        messages.iter().map(seal).collect()
    }

    fn receive(stream: &[u8], piece_bytes: usize) -> Result<Vec<Vec<u8>>, FrameError> {
        let (mut opener, mut inbox) = (Opener::new(key()), Inbox::default());
        let (mut messages, mut received) = (Messages::default(), Vec::new());
        for piece in stream.chunks(piece_bytes) {
            inbox.receive(piece, &mut opener, 1 << 20)?;
            inbox.take(&mut messages);
            received.extend(messages.iter().map(|message| message.to_vec()));
        }
        Ok(received)
    }

    #[test]
    fn messages_survive_any_split_and_several_rekeys() {
        let large: Vec<u8> = (0..1_000_000u32).map(|n| (n % 251) as u8).collect();
        let sent: [&[u8]; 4] = [b"first", &large, b"", b"last"];
        for protection in BOTH {
            let stream = frames(&sent, protection).concat();
            for piece_bytes in [1, 21, 70_000, stream.len()] {
                assert_eq!(receive(&stream, piece_bytes).unwrap(), sent);
            }
        }
    }

    #[test]
    fn key_changes_after_its_allowance() {
        let mut direction = Direction::new(key());
        let before = direction.cipher.seal(0, b"", &mut []);
        direction.advance(100);
        assert_eq!(direction.cipher.seal(0, b"", &mut []), before);
        direction.advance(REKEY_BYTES as usize);
        assert_ne!(direction.cipher.seal(0, b"", &mut []), before);
    }

    #[test]
    fn no_flipped_bit_is_delivered() {
        for protection in BOTH {
            let frame = frames(&[b"secret"], protection).concat();
            for bit in 0..frame.len() * 8 {
                let mut flipped = frame.clone();
                flipped[bit / 8] ^= 1 << (bit % 8);
                flipped.resize(2 * PAYLOAD_BYTES_MAX, 0);
                assert!(receive(&flipped, frame.len()).is_err(), "bit {bit}");
            }
        }
    }

    #[test]
    fn replayed_reordered_and_skipped_frames_are_refused() {
        for protection in BOTH {
            let frames = frames(&[b"a", b"b", b"c"], protection);
            for order in [[0, 0], [1, 0], [0, 2]] {
                let stream = order.map(|index| &frames[index][..]).concat();
                assert_eq!(receive(&stream, 1), Err(FrameError::Forged));
            }
        }
    }

    #[test]
    fn only_integrity_only_frames_are_readable() {
        let readable = |protection| {
            frames(&[b"secret"], protection)[0].windows(6).any(|window| window == b"secret")
        };
        assert_eq!(BOTH.map(readable), [false, true]);
    }

    #[test]
    fn oversized_message_is_refused_at_its_first_frame() {
        let stream = frames(&[&vec![0; 2 << 20]], Protection::Confidential).concat();
        assert_eq!(receive(&stream[..70_000], 70_000), Err(FrameError::Oversized));
    }
}
