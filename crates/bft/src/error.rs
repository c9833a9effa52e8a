//! Why something failed, and whether it may have happened anyway.

use std::fmt::Display;

use recipe_wire::REQUEST_BYTES_MAX;

/// A failure, with a message that says what to do about it. It never quotes a key or a value.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, name or address is wrong, or this machine lacks something.
    Config,
    /// It did not happen, and would be refused again.
    Refused,
    /// It did not happen, and may be tried again.
    Unavailable,
    /// It may have happened, or may yet, at most once.
    Unknown,
    /// A message or a stored value is not what was sealed.
    Tampered,
    /// A genuine message is not the next from its sender.
    OutOfOrder,
}

impl Error {
    /// What kind of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the operation certainly did not happen, and never will.
    pub fn had_no_effect(&self) -> bool {
        self.kind != ErrorKind::Unknown
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    /// Routing needs keys, of which the library knows nothing.
    pub(crate) fn check_unsharded(has_one_shard: bool) -> Result<(), Self> {
        let refusal =
            || Self::config("this cluster has shards, which only the key-value store runs");
        if has_one_shard { Ok(()) } else { Err(refusal()) }
    }

    pub(crate) fn check_in_memory(is_in_memory: bool) -> Result<(), Self> {
        let refusal =
            || Self::config("this cluster uses disks, and the library keeps state in memory");
        if is_in_memory { Ok(()) } else { Err(refusal()) }
    }

    pub(crate) fn config(message: impl Display) -> Self {
        Self::new(ErrorKind::Config, message)
    }

    /// An error of kind [`ErrorKind::Refused`], such as an endpoint's handler may return.
    pub fn refused(message: impl Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    pub(crate) fn unavailable(message: impl Display) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn unknown(message: impl Display) -> Self {
        Self::new(ErrorKind::Unknown, message)
    }

    pub(crate) fn loop_failed(cause: std::io::Error) -> Self {
        Self::unknown(format!("the event loop failed: {cause}"))
    }

    /// Refuses a body that no link would carry.
    pub(crate) fn check_size(body: &[u8]) -> Result<(), Self> {
        if body.len() > REQUEST_BYTES_MAX {
            let limit = REQUEST_BYTES_MAX >> 20;
            return Err(Self::refused(format!("the message is over the limit of {limit} MiB")));
        }
        Ok(())
    }
}
