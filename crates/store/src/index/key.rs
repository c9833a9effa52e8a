//! An owned key that needs no allocation when it is short.

use std::ops::Deref;

/// The most that fits beside a length and a discriminant in three words.
const INLINE_BYTES_MAX: usize = 22;

/// The bytes of a key.
pub enum Key {
    Inline { length: u8, bytes: [u8; INLINE_BYTES_MAX] },
    Boxed(Box<[u8]>),
}

impl Key {
    /// Copies `key`.
    pub fn new(key: &[u8]) -> Self {
        let mut bytes = [0; INLINE_BYTES_MAX];
        let Some(inline) = bytes.get_mut(..key.len()) else { return Self::Boxed(key.into()) };
        inline.copy_from_slice(key);
        Self::Inline { length: key.len() as u8, bytes }
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline { length, bytes } => &bytes[..usize::from(*length)],
            Self::Boxed(bytes) => bytes,
        }
    }
}
