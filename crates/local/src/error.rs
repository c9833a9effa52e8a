use std::io;
use std::path::{Path, PathBuf};

use recipe_config::{ConfigError, SpreadError};

/// Why a local cluster did not start. Each prints as one line.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Another cluster runs in the folder.
    #[error("{}: another \"recipe up\" is running here; stop it or choose another --dir", .0.display())]
    InUse(PathBuf),
    /// A file that no local cluster made is in the way.
    #[error("{}: \"recipe up\" did not make this and will not replace it; choose another --dir", .0.display())]
    Foreign(PathBuf),
    /// The folder's cluster was not recovered, and its data is as it was.
    #[error("{0}")]
    Recovery(String),
    /// The shards do not suit the seats.
    #[error(transparent)]
    Spread(#[from] SpreadError),
    /// The owner's files could not be made.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The system refused something to do with a file.
    #[error("{}: {}", .0.display(), .1)]
    File(PathBuf, io::Error),
    /// No port or relay could be had.
    #[error("cannot listen on loopback: {0}")]
    Network(io::Error),
    /// A process ended before the cluster served.
    #[error("{who} did not start: {why}")]
    Process {
        /// Which process.
        who: String,
        /// Its last words.
        why: String,
    },
    /// The processes run, and the cluster does not serve.
    #[error("the cluster did not come up in time: {0}")]
    Timeout(String),
}

impl Error {
    pub(crate) fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |error| Self::File(path.to_owned(), error)
    }
}
