//! Error replies. Where Redis has the same error, the text is its own.
//!
//! They go only to the client that sent the command, and are never logged.

use std::borrow::Cow;
use std::fmt;

use recipe_client::ErrorKind;
use recipe_wire::kv::{Refusal, STEPS_MAX};
use recipe_wire::{REQUEST_BYTES_MAX, VALUE_BYTES_MAX};

use crate::resp::Arguments;

/// How much of a client's words an error repeats.
const QUOTED_BYTES_MAX: usize = 128;

/// A code, such as `ERR`, and a message.
#[derive(Clone)]
pub struct Rejection(Cow<'static, str>);

impl Rejection {
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const NOT_AN_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NO_AUTH: Self = Self::new("NOAUTH Authentication required.");
    pub const CROSS_SHARD: Self = Self::new(
        "CROSSSLOT Keys in request don't hash to the same slot; give them one {tag}, so that they \
         lie in one shard",
    );
    pub const UNINTELLIGIBLE: Self =
        Self::new("UNKNOWN the cluster's reply does not fit the command; upgrade the gateway");

    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    pub fn err(message: impl fmt::Display) -> Self {
        Self(format!("ERR {message}").into())
    }

    pub fn arity(name: &str) -> Self {
        Self::err(format_args!("wrong number of arguments for '{name}' command"))
    }

    pub fn too_long() -> Self {
        let [value_mib, request_mib] = [VALUE_BYTES_MAX, REQUEST_BYTES_MAX].map(|max| max >> 20);
        Self::err(format_args!(
            "over the limit of {value_mib} MiB for a value, or of {request_mib} MiB and \
             {STEPS_MAX} keys for a command or transaction"
        ))
    }

    pub fn unknown_command(name: &[u8], arguments: Arguments<'_>) -> Self {
        let mut beginning = String::new();
        for word in arguments {
            let Some(room @ 1..) = QUOTED_BYTES_MAX.checked_sub(beginning.len()) else { break };
            beginning += &format!("'{}' ", Self::quote(&word[..word.len().min(room)]));
        }
        let name = Self::quote(name);
        Self::err(format_args!("unknown command '{name}', with args beginning with: {beginning}"))
    }

    pub fn unknown_subcommand(word: &[u8], known: &str) -> Self {
        let word = Self::quote(word);
        Self::err(format_args!("unknown subcommand '{word}'. The gateway has {known}."))
    }

    /// The reply to an `EXEC` that is rejected for this reason.
    pub fn aborting(&self) -> Self {
        let reason = self.0.strip_prefix("ERR ").unwrap_or(&self.0);
        Self(format!("EXECABORT Transaction discarded because of: {reason}").into())
    }

    /// The reply to a write that `count` shards had taken when the next failed for this reason.
    pub fn after_shards(self, count: usize) -> Self {
        if count == 0 {
            return self;
        }
        Self(
            format!("UNKNOWN only the shards before {count} are sure to have done it: {self}")
                .into(),
        )
    }

    pub fn quote(word: &[u8]) -> Cow<'_, str> {
        String::from_utf8_lossy(&word[..word.len().min(QUOTED_BYTES_MAX)])
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotAnInteger => Self::NOT_AN_INTEGER,
            Refusal::Overflow => Self::new("ERR increment or decrement would overflow"),
            Refusal::Full { .. } => Self(format!("OOM {refusal}").into()),
            Refusal::OutOfScope => Self(format!("NOPERM {refusal}").into()),
            _ => Self::err(refusal),
        }
    }
}

impl From<recipe_client::Error> for Rejection {
    fn from(error: recipe_client::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Refused => "NOPERM",
            _ if error.had_no_effect() => "CLUSTERDOWN",
            _ => "UNKNOWN",
        };
        Self(format!("{code} {error}").into())
    }
}
