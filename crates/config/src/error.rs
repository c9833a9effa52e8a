use std::io;
use std::path::{Path, PathBuf};

use recipe_trust::{CharterError, Name, NoPort};

use crate::SpreadError;
use crate::document::VERSION;

/// A file could not be read or written. It prints as one line.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct ConfigError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// It is not there.
    #[error("no such file")]
    Missing,
    /// The system refused.
    #[error("{0}")]
    Io(io::Error),
    /// It is too long for its kind, which has at most this many bytes.
    #[error("larger than {} KiB, so not the kind of file that is needed", .0 >> 10)]
    TooLarge(usize),
    /// Its bytes are not text in an encoding that is read.
    #[error("{0}; save it as UTF-8")]
    Encoding(String),
    /// Its text is not TOML, or not of this kind of file.
    #[error("{0}")]
    Content(String),
    /// Another release wrote it.
    #[error("file version {0} is newer than version {VERSION}, which this build reads; upgrade")]
    Newer(u64),
    /// It cannot make a cluster.
    #[error(transparent)]
    Charter(#[from] CharterError),
    /// Its shards do not suit its seats.
    #[error(transparent)]
    Spread(#[from] SpreadError),
    /// An address in it cannot serve one of its shards.
    #[error(transparent)]
    NoPort(#[from] NoPort),
    /// A node file lacks its seat's token.
    #[error("seat {0} has no token; use the file that the owner made for the seat")]
    NoToken(Name),
    /// Writing would have replaced it.
    #[error("exists already, and is never overwritten; move it away or choose another path")]
    Exists,
    /// A credential of this name was issued before.
    #[error("credential {0} was issued before, and revocation is by name; choose another name")]
    Issued(Name),
    /// The cluster has its authority.
    #[error(
        "this cluster was provisioned before, and never is again; \"recipe recover\" starts it from \
         its disks, and \"recipe init\" makes another"
    )]
    Provisioned,
}

impl Problem {
    pub(crate) fn content(text: impl Into<String>) -> Self {
        Self::Content(text.into())
    }

    pub(crate) fn at(self, path: &Path) -> ConfigError {
        ConfigError { path: path.to_owned(), problem: self }
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::Missing,
            _ => Self::Io(error),
        }
    }
}
