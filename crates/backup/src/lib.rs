//! Moving a cluster's data to and from files. Internal: not a stable API.
//!
//! A backup is a series of [`Record`]s in a stream of sealed chunks. [`backup`] writes one,
//! [`Archive`] verifies and reads it, and [`restore`] fills an empty cluster from it. [`export`] and
//! [`import`] do the like with unencrypted JSON Lines.

mod archive;
mod backup;
mod cluster;
mod draft;
mod error;
mod export;
mod import;
mod key;
mod line;
mod loader;
mod pair;
mod progress;
mod record;
mod restore;
mod stream;

pub use archive::{Archive, Summary};
pub use backup::backup;
pub use cluster::Cluster;
pub use draft::Draft;
pub use error::{Error, FileError};
pub use export::export;
pub use import::import;
pub use key::{Key, KeyError};
pub use line::{BadLine, Lines, write_line};
pub use loader::{Expiry, Tally};
pub use pair::Pair;
pub use progress::{Progress, Stage};
pub use record::{Moment, Origin, Record};
pub use restore::restore;
pub use stream::Sealer;
