//! Why a call failed, and whether it may have taken effect all the same.

use std::fmt::Display;
use std::sync::Arc;

use recipe_session::{Failure, Kind};
use recipe_wire::kv::Outcome;

/// Why a call failed. Its text never holds a key or a value.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A key did not have the required version, or was not absent. Nothing changed.
    ConditionFailed,
    /// The call is past a limit or the credential's rights, the store is full, a counter is not a
    /// number, a batch spans shards, or the protocol lacks the operation. Nothing changed, and the
    /// same call would be refused again.
    Refused,
    /// The cluster did not answer by the deadline. The operation did not happen and never will.
    Unavailable,
    /// A write was sent and not answered. It may have taken effect, or may yet, at most once.
    Unknown,
    /// The client could not be set up, for example because its file is missing or wrong.
    Config,
}

impl Error {
    /// What kind of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the operation certainly did not happen and never will, so it is safe to repeat.
    pub fn had_no_effect(&self) -> bool {
        self.kind != ErrorKind::Unknown
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string().into() }
    }

    pub(crate) fn refused(reason: impl Display) -> Self {
        Self::new(ErrorKind::Refused, reason)
    }

    pub(crate) fn failure(failure: Failure) -> Self {
        let kind = match failure {
            Failure::Refused(_) => ErrorKind::Refused,
            Failure::Unavailable(_) => ErrorKind::Unavailable,
            Failure::Unknown(_) => ErrorKind::Unknown,
        };
        Self::new(kind, failure)
    }

    pub(crate) fn in_shard(self, shard: Option<usize>) -> Self {
        match shard {
            Some(shard) => Self::new(self.kind, format_args!("shard {shard}: {self}")),
            None => self,
        }
    }

    /// The request never left this process.
    pub(crate) fn unsent(obstacle: &str) -> Self {
        Self::failure(Failure::Unavailable(obstacle.to_owned()))
    }

    /// The request may have reached the cluster.
    pub(crate) fn unanswered(kind: Kind, obstacle: &str) -> Self {
        match kind {
            Kind::Read | Kind::LeaseRead | Kind::SequentialRead | Kind::Status => {
                Self::unsent(obstacle)
            }
            Kind::Write | Kind::WitnessedWrite | Kind::Change => {
                Self::failure(Failure::Unknown(obstacle.to_owned()))
            }
        }
    }

    pub(crate) fn unintelligible(kind: Kind) -> Self {
        Self::unanswered(kind, "the reply does not fit the request; upgrade the client")
    }

    /// The outcome is not the one that the operation has when it succeeds.
    pub(crate) fn outcome(kind: Kind, outcome: Outcome<'_>) -> Self {
        match outcome {
            Outcome::ConditionFailed { .. } => {
                Self::new(ErrorKind::ConditionFailed, "the condition failed, so nothing changed")
            }
            Outcome::Refused(refusal) => Self::refused(refusal),
            _ => Self::unintelligible(kind),
        }
    }
}
