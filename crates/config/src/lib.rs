//! The files that owners, hosts and clients of Recipe keep. Internal: not a stable API.
//!
//! Each is TOML with a `version`. None is ever overwritten, and no error quotes a secret.

mod cas;
mod client;
mod cluster;
mod document;
mod encoding;
mod error;
mod node;
mod owner;

pub use cas::CasFile;
pub use client::ClientFile;
pub use cluster::ClusterFile;
pub use error::{ConfigError, Problem};
pub use node::NodeFile;
pub use owner::{OwnerDir, Plan};
