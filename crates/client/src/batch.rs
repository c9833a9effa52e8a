//! Conditions and writes that take effect together.

use std::fmt;

use recipe_wire::kv::{Check, Command, Condition, Item, Run, Write};

use crate::{Error, limits};

/// Conditions and writes for [`Client::atomic`](crate::Client::atomic).
///
/// All conditions are checked before the first write. The writes are made in the order given.
///
/// In a cluster with several shards, a batch whose keys are not all in one is
/// [refused](crate::ErrorKind::Refused). Keys with the same `{tag}` always are.
///
/// ```no_run
/// # use recipe_client::{Batch, Client, Error};
/// # async fn rename(client: &Client) -> Result<(), Error> {
/// if let Some(old) = client.get("{a}old").await? {
///     let rename = Batch::new()
///         .require_version("{a}old", old.version())
///         .require_absent("{a}new")
///         .put("{a}new", old.value())
///         .delete("{a}old");
///     client.atomic(rename).await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
#[must_use = "a batch does nothing until it is given to `atomic`"]
pub struct Batch {
    checks: Vec<u8>,
    writes: Vec<u8>,
    /// The first limit that was passed. Nothing is added after it.
    refusal: Option<Error>,
}

impl Batch {
    /// A batch with no conditions and no writes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requires that `key` has no value.
    pub fn require_absent(self, key: impl AsRef<[u8]>) -> Self {
        self.require(key.as_ref(), Condition::Absent)
    }

    /// Requires that `key` has a value of this version.
    pub fn require_version(self, key: impl AsRef<[u8]>, version: u64) -> Self {
        self.require(key.as_ref(), Condition::Version(version))
    }

    /// Sets `key` to `value`.
    pub fn put(mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        let (key, value) = (key.as_ref(), value.as_ref());
        if self.admit(key, value) {
            Write::Put { key, value }.encode(&mut self.writes);
        }
        self
    }

    /// Removes `key`, if it has a value.
    pub fn delete(mut self, key: impl AsRef<[u8]>) -> Self {
        let key = key.as_ref();
        if self.admit(key, &[]) {
            Write::Delete { key }.encode(&mut self.writes);
        }
        self
    }

    fn require(mut self, key: &[u8], condition: Condition) -> Self {
        if self.admit(key, &[]) {
            Check { key, condition }.encode(&mut self.checks);
        }
        self
    }

    fn admit(&mut self, key: &[u8], value: &[u8]) -> bool {
        if self.refusal.is_none() {
            let total_bytes = self.checks.len() + self.writes.len() + key.len() + value.len();
            self.refusal =
                limits::pair_bytes(key, value).and(limits::batch_bytes(total_bytes)).err();
        }
        self.refusal.is_none()
    }

    pub(crate) fn command(&self) -> Result<Command<'_>, Error> {
        if let Some(refusal) = &self.refusal {
            return Err(refusal.clone());
        }
        let (checks, writes) = self.parts();
        Ok(Command::Atomic { checks, writes })
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &[u8]> {
        let (checks, writes) = self.parts();
        let written = writes.map(|(Write::Put { key, .. } | Write::Delete { key })| key);
        checks.map(|check| check.key).chain(written)
    }

    fn parts(&self) -> (Run<'_, Check<'_>>, Run<'_, Write<'_>>) {
        let checks = Run::parse(&self.checks).expect("the checks were encoded here");
        (checks, Run::parse(&self.writes).expect("the writes were encoded here"))
    }
}

/// Leaves out keys and values, so that they do not reach a log by accident.
impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").finish_non_exhaustive()
    }
}
