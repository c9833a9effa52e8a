use std::io;

use recipe_attest::Rejection;

/// Why no collateral was written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request cannot be made as it stands.
    #[error("{0}")]
    Request(&'static str),
    /// The service gave no answer in time.
    #[error("{url}: {cause}")]
    Unavailable {
        /// What was asked for.
        url: String,
        /// Why the last attempt failed.
        cause: String,
    },
    /// The service answered with an error status.
    #[error("{url}: HTTP status {status}; check the URL, and that the service knows this platform")]
    Status {
        /// What was asked for.
        url: String,
        /// The HTTP status.
        status: u16,
    },
    /// The service answered with something else than its API describes.
    #[error("{0}: the answer is not what the vendor's API describes")]
    Answer(String),
    /// The evidence does not verify with what the service sent.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// The collateral could not be stored.
    #[error(transparent)]
    Write(io::Error),
}
