//! Items laid end to end.

use std::fmt;
use std::marker::PhantomData;

use super::OPERATIONS_MAX;
use crate::{Malformed, Put, REQUEST_BYTES_MAX, Reader};

/// Something that marks its own end, so that many can be laid end to end.
pub trait Item<'a>: Sized {
    /// Appends the item.
    fn encode(&self, out: &mut Vec<u8>);
    /// Reads one item.
    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed>;
}

/// Encoded items that are known to parse. Iterating decodes them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Run<'a, T> {
    bytes: &'a [u8],
    item: PhantomData<T>,
}

impl<'a, T: Item<'a>> Run<'a, T> {
    /// Checks that `bytes` are whole items.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        Self::parse_at_most(bytes, usize::MAX)
    }

    /// Checks that `body` is whole operations, within the limits of one request.
    #[inline]
    pub fn request(body: &'a [u8]) -> Result<Self, Malformed> {
        if body.len() > REQUEST_BYTES_MAX {
            return Err(Malformed);
        }
        Self::parse_at_most(body, OPERATIONS_MAX)
    }

    /// Encodes `items` at the end of `buffer`.
    pub fn build(items: impl IntoIterator<Item = T>, buffer: &'a mut Vec<u8>) -> Self {
        let start = buffer.len();
        items.into_iter().for_each(|item| item.encode(buffer));
        Self { bytes: &buffer[start..], item: PhantomData }
    }

    /// The encoding of the items that are not yet iterated.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.bytes
    }

    #[inline]
    pub(super) fn parse_at_most(bytes: &'a [u8], mut items: usize) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        while !reader.is_empty() {
            items = items.checked_sub(1).ok_or(Malformed)?;
            T::decode(&mut reader)?;
        }
        Ok(Self { bytes, item: PhantomData })
    }
}

/// A run inside another item is preceded by its length in bytes.
impl<'a, T: Item<'a>> Item<'a> for Run<'a, T> {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self.bytes);
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        Self::parse(reader.bytes()?)
    }
}

impl<'a, T: Item<'a>> Iterator for Run<'a, T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        let mut reader = Reader::new(self.bytes);
        let item = T::decode(&mut reader).ok()?;
        self.bytes = reader.rest();
        Some(item)
    }
}

impl<T> Default for Run<'_, T> {
    fn default() -> Self {
        Self { bytes: &[], item: PhantomData }
    }
}

impl<T> fmt::Debug for Run<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Run({} bytes)", self.bytes.len())
    }
}

impl Item<'_> for bool {
    #[inline]
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }

    #[inline]
    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        match reader.byte()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }
}

impl<'a> Item<'a> for &'a [u8] {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(self);
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        reader.bytes()
    }
}

/// A flag, and then the item if there is one.
impl<'a, T: Item<'a>> Item<'a> for Option<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.is_some().encode(out);
        if let Some(item) = self {
            item.encode(out);
        }
    }

    fn decode(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        bool::decode(reader)?.then(|| T::decode(reader)).transpose()
    }
}

impl Item<'_> for u64 {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_number(*self);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.number()
    }
}

impl Item<'_> for u32 {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_number(u64::from(*self));
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.number()?.try_into().map_err(|_| Malformed)
    }
}

/// Zigzag, so that numbers near zero are short whatever their sign.
impl Item<'_> for i64 {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_number(((self << 1) ^ (self >> 63)) as u64);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let zigzag = reader.number()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }
}
