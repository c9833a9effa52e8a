//! Sealing and opening datagrams. Each has a fresh number for its nonce, even if it is a resend.

use std::hash::{Hash, Hasher};

use recipe_wire::frame::TAG_BYTES;

use super::layout::{Header, Route};
use crate::Forged;
use crate::ratchet::{Purposes, Ratchet, Seed};

const PURPOSES: Purposes = ["recipe datagram key", "recipe datagram chain"];
/// At most 1 GiB, and far more than are ever sent with no answer, so no key is skipped.
pub const DATAGRAMS_PER_KEY: u64 = 1 << 14;
/// What sealing adds to a segment.
pub const OVERHEAD_BYTES: usize = Header::BYTES + TAG_BYTES;

pub struct Sealer {
    ratchet: Ratchet,
    unsent: u64,
}

impl Sealer {
    pub fn new(seed: Seed) -> Self {
        Self { ratchet: Ratchet::new(seed.as_ref(), &PURPOSES), unsent: 1 }
    }

    /// The number of the next datagram.
    pub fn unsent(&self) -> u64 {
        self.unsent
    }

    /// Appends a datagram, whose body `write` appends.
    pub fn seal(
        &mut self,
        to: Route,
        header: &Header,
        out: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        assert_eq!(header.number, self.unsent, "a nonce is used once");
        let start = out.len();
        header.put(to, out);
        write(out);
        let readable = if header.conceals() { Header::BYTES } else { out.len() - start };
        let (associated, secret) = out[start..].split_at_mut(readable);
        let tag = self.ratchet.seal(self.unsent, associated, secret);
        out.extend_from_slice(&tag);
        self.unsent += 1;
        if self.unsent.is_multiple_of(DATAGRAMS_PER_KEY) {
            self.ratchet = self.ratchet.next();
        }
    }
}

impl Hash for Sealer {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.unsent.hash(hasher);
    }
}

pub struct Opener {
    /// The key of `highest` and the one after it, so that a forgery costs no derivation.
    ratchets: [Ratchet; 2],
    highest: u64,
    /// Bit `n` is set if the datagram numbered `highest - n` was opened.
    seen: u128,
}

impl Opener {
    pub fn new(seed: Seed) -> Self {
        let first = Ratchet::new(seed.as_ref(), &PURPOSES);
        let second = first.next();
        Self { ratchets: [first, second], highest: 0, seen: 1 }
    }

    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// Returns the body of a datagram that the other end sealed, the first time that it comes.
    ///
    /// One that is too late to be told from a replay is refused too. A refusal changes nothing.
    pub fn open<'a>(&mut self, header: &Header, bytes: &'a mut [u8]) -> Result<&'a [u8], Forged> {
        let age = self.highest.checked_sub(header.number);
        if age.is_some_and(|age| age >= u128::BITS.into() || self.seen >> age & 1 == 1) {
            return Err(Forged);
        }
        let step =
            (header.number / DATAGRAMS_PER_KEY).checked_sub(self.highest / DATAGRAMS_PER_KEY);
        let step = step.filter(|&step| step < 2).ok_or(Forged)? as usize;
        let (sealed, tag) = bytes.split_last_chunk_mut().ok_or(Forged)?;
        let body_bytes = sealed.len().checked_sub(Header::BYTES).ok_or(Forged)?;
        let secret_bytes = if header.conceals() { body_bytes } else { 0 };
        let (associated, secret) = sealed.split_at_mut(Header::BYTES + body_bytes - secret_bytes);
        self.ratchets[step].open(header.number, associated, *tag, secret, 0)?;

        if step == 1 {
            self.ratchets.swap(0, 1);
            self.ratchets[1] = self.ratchets[0].next();
        }
        if age.is_none() {
            self.seen = self.seen.unbounded_shl((header.number - self.highest) as u32);
            self.highest = header.number;
        }
        self.seen |= 1 << age.unwrap_or(0);
        Ok(&sealed[Header::BYTES..])
    }
}

impl Hash for Opener {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.highest, self.seen).hash(hasher);
    }
}
