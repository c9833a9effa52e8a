//! Why a device could not be opened.

use std::io;

/// Why a device could not be opened, and what it needs. Prints as one line.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action}: {cause}; it needs {need}")]
pub struct Error {
    action: String,
    cause: io::Error,
    need: &'static str,
}

impl Error {
    pub(crate) fn new(action: impl Into<String>, cause: io::Error, need: &'static str) -> Self {
        Self { action: action.into(), cause, need }
    }
}

/// The result of a C function that returns a negative number and sets `errno` when it fails.
pub(crate) fn check<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}
