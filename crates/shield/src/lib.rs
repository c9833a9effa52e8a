//! The shield: handshakes, sealed frames and signed statements. Internal: not a stable API.

mod cipher;
mod digest;
mod hex_array;
mod secret;

pub use cipher::{Cipher, Forged, Protection, Tag};
pub use digest::Digest;
pub use secret::{Entropy, Secret};
