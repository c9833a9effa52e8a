//! The shield: handshakes, sealed frames and datagrams, and signed statements. Internal: not a stable API.

mod baseline;
mod cipher;
mod datagrams;
mod digest;
mod frames;
mod handshake;
mod hex_array;
mod keys;
mod link;
mod links;
mod noise;
mod ratchet;
mod secret;

pub use baseline::is_unshielded;
pub use cipher::{Cipher, Forged, Protection, Tag};
pub use datagrams::{Batch, Datagrams, Train, UDP_SCHEME, window};
pub use digest::Digest;
use frames::{Opener, Sealer};
pub use handshake::{Binding, WIRE_VERSION};
pub use keys::{Keys, LinkKey, Signed, Statement, VerifyKey};
pub use link::{LinkError, Standing};
pub use links::{Event, LinkId, Links, Order, Party};
pub use secret::{Entropy, Secret};
