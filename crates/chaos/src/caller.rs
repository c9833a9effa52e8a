//! Makes the checker's calls through the public client.

use recipe_client::blocking::Client;
use recipe_client::{Entry, Error, ErrorKind};
use recipe_sim::Violation;
use recipe_sim::history::{Answer, Call};

use crate::eavesdropper::SECRET;

/// Which of the operations that need an agreed order the cluster's protocol takes.
#[derive(Clone, Copy)]
pub struct Repertoire {
    pub increments: bool,
    pub conditions: bool,
}

impl Repertoire {
    pub fn probe(client: &Client) -> Result<Self, Error> {
        let is_taken = |outcome: Result<(), Error>| match outcome {
            Err(error) if error.kind() == ErrorKind::Refused => Ok(false),
            outcome => outcome.map(|()| true),
        };
        Ok(Self {
            increments: is_taken(client.increment(format!("{SECRET}/counter"), 1).map(drop))?,
            conditions: is_taken(client.put_if_absent(format!("{SECRET}/lock"), "").map(drop))?,
        })
    }
}

/// A call on a numbered key.
#[derive(Clone, Copy)]
pub struct Request {
    pub key: u64,
    pub call: Call,
    /// The version that a [`Call::Replace`] requires.
    pub version: u64,
}

/// An answer, with the version of the value that it read or wrote.
pub type Reply = (Answer, Option<u64>);

impl Request {
    pub fn get(key: u64) -> Self {
        Self { key, call: Call::Get, version: 0 }
    }

    /// `tag` puts the key in its shard.
    pub fn perform(self, client: &Client, tag: &str) -> Result<Reply, Violation> {
        let key = format!("{tag}{SECRET}/{}", self.key);
        let text = |value: i64| format!("{SECRET}{value}");
        let written = |version| (Answer::Done, Some(version));
        let outcome = match self.call {
            Call::Get => match client.get(key) {
                Ok(Some(entry)) => return self.found(&entry),
                outcome => outcome.map(|_| (Answer::Value(None), None)),
            },
            Call::Put(new) => client.put(key, text(new)).map(written),
            Call::PutIfAbsent(new) => client.put_if_absent(key, text(new)).map(written),
            Call::Replace(_, new) => {
                client.put_if_version(key, text(new), self.version).map(written)
            }
            Call::Delete => client.delete(key).map(|_| (Answer::Done, None)),
            Call::Increment(by) => {
                client.increment(key, by).map(|sum| (Answer::Value(Some(sum)), None))
            }
        };
        Ok(outcome.unwrap_or_else(|error| (failure(&error), None)))
    }

    fn found(self, entry: &Entry) -> Result<Reply, Violation> {
        let text = String::from_utf8_lossy(entry.value());
        match text.strip_prefix(SECRET).unwrap_or(&text).parse() {
            Ok(value) => Ok((Answer::Value(Some(value)), Some(entry.version()))),
            Err(_) => Err(Violation::Corrupt(format!("nobody wrote what key {} holds", self.key))),
        }
    }
}

fn failure(error: &Error) -> Answer {
    match error.kind() {
        ErrorKind::ConditionFailed => Answer::ConditionFailed,
        _ if error.had_no_effect() => Answer::NotApplied,
        _ => Answer::Unknown,
    }
}
