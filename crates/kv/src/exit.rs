//! How a command fails, and the exit code that scripts see.

use std::fmt::Display;

use recipe_client::ErrorKind;
use recipe_config::{ConfigError, Problem};

use crate::{logging, output};

pub type Outcome<T = ()> = Result<T, Failure>;

pub struct Failure {
    code: i32,
    message: String,
}

impl Failure {
    /// The answer is no: no such key, a condition failed, or something was refused.
    pub fn no(message: impl Display) -> Self {
        Self { code: 1, message: message.to_string() }
    }

    /// Bad usage or configuration.
    pub fn usage(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    /// Unavailable, or the outcome is unknown.
    pub fn unavailable(message: impl Display) -> Self {
        Self { code: 3, message: message.to_string() }
    }

    /// Adds what to do next.
    pub fn advise(self, advice: impl Display) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }

    /// Both messages, with the later exit code.
    pub fn then(self, later: Self) -> Self {
        Self { code: later.code, ..self.advise(later.message) }
    }

    /// Says where it happened, in a cluster that has several shards.
    pub fn in_shard(self, shard: Option<usize>) -> Self {
        let place = shard.map(|shard| format!("shard {shard}: ")).unwrap_or_default();
        // The client names the shard in most of its errors.
        if self.message.starts_with(&place) {
            return self;
        }
        Self { message: place + &self.message, ..self }
    }

    /// Tells the user, in one line, and ends the process.
    pub fn exit(self) -> ! {
        let message = self.message.replace(char::is_control, " ");
        match logging::is_json() {
            true => tracing::error!("{message}"),
            false => output::note(format_args!("error: {message}")),
        }
        std::process::exit(self.code)
    }
}

impl From<recipe_client::Error> for Failure {
    fn from(error: recipe_client::Error) -> Self {
        match error.kind() {
            ErrorKind::ConditionFailed | ErrorKind::Refused => Self::no(error),
            ErrorKind::Config => Self::usage(error),
            _ => Self::unavailable(error),
        }
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        match error.problem {
            Problem::Issued(_) | Problem::Provisioned => Self::no(error),
            _ => Self::usage(error),
        }
    }
}

impl From<recipe_trust::NoPort> for Failure {
    fn from(error: recipe_trust::NoPort) -> Self {
        Self::usage(error)
    }
}

impl From<recipe_net::Error> for Failure {
    fn from(error: recipe_net::Error) -> Self {
        Self::usage(error)
    }
}

impl From<recipe_local::Error> for Failure {
    fn from(error: recipe_local::Error) -> Self {
        match error {
            recipe_local::Error::Timeout(_) => Self::unavailable(error),
            recipe_local::Error::Recovery(_) => Self::no(error),
            _ => Self::usage(error),
        }
    }
}
