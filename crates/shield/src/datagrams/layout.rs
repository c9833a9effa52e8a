//! The bytes of a datagram: a kind, the route that names its link, and what the kind says.

use recipe_wire::Malformed;

use crate::Protection;

/// The dialler's part of a knock: the preamble and the first message of the handshake.
pub type First = [u8; 36];
/// The listener's preamble and the second message.
pub type Second = [u8; 100];
pub type Third = [u8; 64];
pub type Cookie = [u8; 32];

const KNOCK: u8 = 1;
const COOKIE: u8 = 2;
const ANSWER: u8 = 3;
const FINISH: u8 = 4;
const REFUSAL: u8 = 5;
/// The sealed kinds, to which `URGENT` may be added.
const ACKNOWLEDGEMENT: u8 = 8;
const CONFIDENTIAL: u8 = 9;
const INTEGRITY_ONLY: u8 = 10;
const URGENT: u8 = 16;

/// Makes a knock as long as the longest reply to it.
const PADDING: [u8; 32] = [0; _];
const _: () = assert!(size_of::<(First, Cookie)>() + PADDING.len() >= size_of::<Second>());

/// Names one end of a link. The dialler draws its own, which is even; the listener's is the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Route(u64);

impl Route {
    pub fn dialler(random: u64) -> Self {
        Self(random & !1)
    }

    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub fn is_listener(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn to_bytes(self) -> [u8; 8] {
        self.0.to_le_bytes()
    }
}

/// A datagram that no link's key protects.
#[derive(Clone, Copy)]
pub enum Bare {
    Knock(First, Cookie),
    Cookie(Cookie),
    Answer(Second),
    Finish(Third),
    /// The sender, which has this wire version, has no such link and will make none.
    Refusal(u8),
}

impl Bare {
    pub fn put(&self, to: Route, out: &mut Vec<u8>) {
        let (kind, parts): (u8, &[&[u8]]) = match self {
            Self::Knock(first, cookie) => (KNOCK, &[first, cookie, &PADDING]),
            Self::Cookie(cookie) => (COOKIE, &[cookie]),
            Self::Answer(second) => (ANSWER, &[second]),
            Self::Finish(third) => (FINISH, &[third]),
            Self::Refusal(version) => (REFUSAL, &[std::slice::from_ref(version)]),
        };
        out.push(kind);
        out.extend_from_slice(&to.to_bytes());
        parts.iter().for_each(|part| out.extend_from_slice(part));
    }
}

/// What a sealed datagram carries after its header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Body {
    /// The bits of the segments that its sender holds.
    Held,
    /// The segment of this sequence. An empty one ends the link.
    Segment(u64, Protection),
}

/// The start of a sealed datagram: authenticated, and readable.
#[derive(Clone, Copy)]
pub struct Header {
    /// The nonce, which rises with each datagram from 1.
    pub number: u64,
    /// The highest number that the sender has seen, or 0 if this is not all that it has to say.
    pub echo: u64,
    /// The first segment that the sender misses.
    pub next: u64,
    /// How many bytes the sender takes from that segment on.
    pub credit_bytes: u32,
    /// The longest datagram that the sender takes.
    pub limit_bytes: u16,
    /// Whether it wants an acknowledgement at once.
    pub is_urgent: bool,
    pub body: Body,
}

impl Header {
    pub const BYTES: usize = 47;

    pub fn put(&self, to: Route, out: &mut Vec<u8>) {
        let (kind, sequence) = match self.body {
            Body::Held => (ACKNOWLEDGEMENT, 0),
            Body::Segment(sequence, Protection::Confidential) => (CONFIDENTIAL, sequence),
            Body::Segment(sequence, Protection::IntegrityOnly) => (INTEGRITY_ONLY, sequence),
        };
        out.push(kind | if self.is_urgent { URGENT } else { 0 });
        for field in [to.0, self.number, sequence, self.echo, self.next] {
            out.extend_from_slice(&field.to_le_bytes());
        }
        out.extend_from_slice(&self.credit_bytes.to_le_bytes());
        out.extend_from_slice(&self.limit_bytes.to_le_bytes());
    }

    /// Whether what follows the header is encrypted.
    pub fn conceals(&self) -> bool {
        matches!(self.body, Body::Segment(_, Protection::Confidential))
    }

    fn parse(kind: u8, rest: &mut &[u8]) -> Result<Self, Malformed> {
        let mut field = || take(rest).map(u64::from_le_bytes);
        let (number, sequence, echo, next) = (field()?, field()?, field()?, field()?);
        let body = match kind & !URGENT {
            ACKNOWLEDGEMENT => Body::Held,
            CONFIDENTIAL => Body::Segment(sequence, Protection::Confidential),
            INTEGRITY_ONLY => Body::Segment(sequence, Protection::IntegrityOnly),
            _ => return Err(Malformed),
        };
        let credit_bytes = u32::from_le_bytes(take(rest)?);
        let limit_bytes = u16::from_le_bytes(take(rest)?);
        let is_urgent = kind & URGENT != 0;
        Ok(Self { number, echo, next, credit_bytes, limit_bytes, is_urgent, body })
    }
}

pub enum Datagram {
    Bare(Bare),
    /// Nothing in the header is verified yet.
    Sealed(Header),
}

impl Datagram {
    /// Reads a datagram, and the route that it is for.
    pub fn parse(mut bytes: &[u8]) -> Result<(Route, Self), Malformed> {
        let rest = &mut bytes;
        let ([kind], route) = (take(rest)?, Route(u64::from_le_bytes(take(rest)?)));
        let bare = match kind {
            KNOCK => {
                let knock = Bare::Knock(take(rest)?, take(rest)?);
                *rest = rest.strip_prefix(&PADDING).ok_or(Malformed)?;
                knock
            }
            COOKIE => Bare::Cookie(take(rest)?),
            ANSWER => Bare::Answer(take(rest)?),
            FINISH => Bare::Finish(take(rest)?),
            REFUSAL => Bare::Refusal(u8::from_le_bytes(take(rest)?)),
            _ => return Ok((route, Self::Sealed(Header::parse(kind, rest)?))),
        };
        if rest.is_empty() { Ok((route, Self::Bare(bare))) } else { Err(Malformed) }
    }
}

fn take<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N], Malformed> {
    let (field, tail) = rest.split_first_chunk().ok_or(Malformed)?;
    *rest = tail;
    Ok(*field)
}
