//! A replica's state on disk. Internal: nothing here is a stable API.
//!
//! A *segment* is one sealed, append-only file: a snapshot, and then the log of what followed it.
//! The [`Journal`] writes them and a [`Survey`] finds what they hold. Neither does I/O: both give
//! jobs to a [`Disk`], which belongs to the host.

mod disk;
mod error;
mod folder;
mod format;
mod journal;
mod reader;
mod survey;

pub use disk::{Disk, Done, Job, READ_BYTES};
pub use error::Error;
pub use folder::Folder;
pub use format::{Head, Origin, Progress, Roll, VERSION, Vault};
pub use journal::{Journal, Mark, Sizes, Subject};
pub use reader::{Ending, Reader};
pub use survey::{Damage, Holdings, Summary, Survey};
