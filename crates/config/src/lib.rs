//! The files that owners, hosts and clients of Recipe keep. Internal: not a stable API.
//!
//! Each is TOML with a `version`. Only a new authority rewrites any, and no error quotes a secret.

mod cas;
mod client;
mod cluster;
mod document;
mod encoding;
mod error;
mod node;
mod owner;
mod receipt;
mod spread;

pub use cas::CasFile;
pub use client::{ClientFile, ShardAccess};
pub use cluster::ClusterFile;
pub use encoding::decode as decode_text;
pub use error::{ConfigError, Problem};
pub use node::NodeFile;
pub use owner::{OwnerDir, Plan, Renewal};
pub use receipt::ReceiptFile;
pub use spread::{Spread, SpreadError};
