//! Byte layouts of Recipe, free of cryptography and I/O. Internal: nothing here is a stable API.

mod codec;
pub mod frame;
pub mod guard;
mod ids;
pub mod kv;
pub mod registers;
pub mod slot;

pub use codec::{Malformed, Put, Reader, decode, decode_prefix, encode, encode_into};
pub use frame::Verified;
pub use ids::Incarnation;

/// The longest key.
pub const KEY_BYTES_MAX: usize = 4 << 10;
/// The longest value.
pub const VALUE_BYTES_MAX: usize = 8 << 20;
/// The longest body of one request.
pub const REQUEST_BYTES_MAX: usize = 16 << 20;
