//! Why a gateway cannot start.

use std::io;
use std::path::{Path, PathBuf};

use crate::Endpoint;

/// Why a gateway cannot start.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The address is open to other machines, and the gateway would not protect it.
    #[error("{0} is not a loopback address, so the gateway needs both a password and TLS")]
    Exposed(Endpoint),
    /// The address cannot be had.
    #[error("the gateway cannot listen on {0}: {1}")]
    Listen(Endpoint, io::Error),
    /// A password, certificate or key cannot be used.
    #[error("{0}: {1}")]
    File(PathBuf, String),
    /// The cluster cannot be reached.
    #[error(transparent)]
    Cluster(#[from] recipe_client::Error),
    /// The system has no thread or descriptor to spare.
    #[error("the gateway cannot start: {0}")]
    System(io::Error),
}

impl Error {
    pub(crate) fn file(path: &Path, problem: impl ToString) -> Self {
        Self::File(path.to_owned(), problem.to_string())
    }
}
