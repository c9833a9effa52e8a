//! Why the store refuses an operation.

use super::{GROUP_BYTES_TARGET, Item, OPERATIONS_MAX};
use crate::{KEY_BYTES_MAX, Malformed, Put, REQUEST_BYTES_MAX, Reader, VALUE_BYTES_MAX};

const KEY_TOO_LONG: u8 = 1;
const VALUE_TOO_LONG: u8 = 2;
const FULL: u8 = 3;
const OUT_OF_SCOPE: u8 = 4;
const NOT_AN_INTEGER: u8 = 5;
const OVERFLOW: u8 = 6;
const MALFORMED: u8 = 7;
const NEEDS_ORDER: u8 = 8;
const GROUP_TOO_LARGE: u8 = 9;

/// Why an operation was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// A key or prefix is over [`KEY_BYTES_MAX`].
    #[error("the key is over the limit of {} KiB", KEY_BYTES_MAX >> 10)]
    KeyTooLong,
    /// A value is over [`VALUE_BYTES_MAX`].
    #[error("the value is over the limit of {} MiB", VALUE_BYTES_MAX >> 20)]
    ValueTooLong,
    /// The write does not fit.
    #[error("the store is full: its capacity is {capacity_bytes} bytes; delete keys to make room")]
    Full {
        /// The cluster's configured capacity.
        capacity_bytes: u64,
    },
    /// The client may not touch the key.
    #[error("the key is outside the prefix that the credential allows")]
    OutOfScope,
    /// The value to increment is not the shortest decimal form of an `i64`.
    #[error("the value is not a signed 64-bit decimal integer")]
    NotAnInteger,
    /// The sum is not an `i64`, or the floor for versions is too high.
    #[error("the result would overflow a signed 64-bit integer")]
    Overflow,
    /// The protocol keeps registers, which can only be read and overwritten.
    #[error(
        "abd has no increments, conditions, expiry or operations on many keys; use raft, chain or allconcur"
    )]
    NeedsOrder,
    /// The earlier steps of the same group have used up [`GROUP_BYTES_TARGET`].
    #[error("one atomic operation may read about {} MiB; split it up", GROUP_BYTES_TARGET >> 20)]
    GroupTooLarge,
    /// The body does not parse, or is too much for one request. This is the reply's only outcome.
    #[error(
        "the request is malformed, or over the limit of {OPERATIONS_MAX} operations or {} MiB",
        REQUEST_BYTES_MAX >> 20
    )]
    Malformed,
}

impl Item<'_> for Refusal {
    fn encode(&self, out: &mut Vec<u8>) {
        match *self {
            Self::KeyTooLong => out.push(KEY_TOO_LONG),
            Self::ValueTooLong => out.push(VALUE_TOO_LONG),
            Self::Full { capacity_bytes } => {
                out.push(FULL);
                out.put_number(capacity_bytes);
            }
            Self::OutOfScope => out.push(OUT_OF_SCOPE),
            Self::NotAnInteger => out.push(NOT_AN_INTEGER),
            Self::Overflow => out.push(OVERFLOW),
            Self::NeedsOrder => out.push(NEEDS_ORDER),
            Self::GroupTooLarge => out.push(GROUP_TOO_LARGE),
            Self::Malformed => out.push(MALFORMED),
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.byte()? {
            KEY_TOO_LONG => Self::KeyTooLong,
            VALUE_TOO_LONG => Self::ValueTooLong,
            FULL => Self::Full { capacity_bytes: reader.number()? },
            OUT_OF_SCOPE => Self::OutOfScope,
            NOT_AN_INTEGER => Self::NotAnInteger,
            OVERFLOW => Self::Overflow,
            NEEDS_ORDER => Self::NeedsOrder,
            GROUP_TOO_LARGE => Self::GroupTooLarge,
            MALFORMED => Self::Malformed,
            _ => return Err(Malformed),
        })
    }
}
