//! The async client: each call becomes an operation in the queue, and its outcome a result.

mod raw;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use recipe_session::Kind;
use recipe_session::control::{Change, Control, Status};
use recipe_shield::Entropy;
use recipe_trust::Receipt;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query};
use recipe_wire::{Reader, decode, encode};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::connection::Connection;
use crate::queue::{Call, SHUT_DOWN};
use crate::{Batch, Config, Consistency, Entry, Error, ErrorKind, Scan, limits};

/// As good as no deadline, and far from overflowing a clock.
const TIMEOUT_MAX: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// A connection to a cluster. Clones are cheap and share it; it closes with the last of them.
///
/// # Cancellation
///
/// Dropping a call's future is safe and disturbs no other call. A write whose future was polled and
/// then dropped has an [unknown](ErrorKind::Unknown) outcome: it may still take effect, once.
#[derive(Clone)]
pub struct Client {
    connection: Arc<Connection>,
    timeout: Duration,
    consistency: Consistency,
    /// The shard that [`Client::status`] and [`Client::change`] go to.
    administered: usize,
}

impl Client {
    /// Reaches a replica, verifies that it belongs to the cluster, and shows it the credential.
    ///
    /// The connection runs on the current tokio runtime, which needs its I/O and time drivers
    /// enabled. Once that runtime has shut down, calls fail.
    pub async fn connect(config: Config) -> Result<Self, Error> {
        let runtime = Handle::try_current().map_err(|_| {
            Error::new(ErrorKind::Config, "no tokio runtime is running; use the blocking client")
        })?;
        Self::connect_on(config, runtime).await
    }

    pub(crate) async fn connect_on(config: Config, runtime: Handle) -> Result<Self, Error> {
        let client = Self::new(Arc::new(Connection::open(&config, &runtime)), config.timeout);
        // One answer is enough, so that a shard that is down keeps nobody from the others.
        let mut greetings = JoinSet::new();
        for shard in (0..client.shards()).map(|shard| client.with_shard(shard)) {
            greetings.spawn_on(async move { shard.status().await }, &runtime);
        }
        let mut first_error = None;
        while let Some(Ok(greeting)) = greetings.join_next().await {
            let Err(error) = greeting else { return Ok(client) };
            first_error.get_or_insert(error);
        }
        Err(first_error.unwrap_or_else(|| Error::unsent(SHUT_DOWN)))
    }

    fn new(connection: Arc<Connection>, timeout: Duration) -> Self {
        let (timeout, consistency) = (timeout.min(TIMEOUT_MAX), Consistency::default());
        Self { connection, timeout, consistency, administered: 0 }
    }

    /// A client on the same connection whose calls may each take `timeout`.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(TIMEOUT_MAX), ..self.clone() }
    }

    /// A client on the same connection whose gets and scans have this consistency.
    #[must_use]
    pub fn with_consistency(&self, consistency: Consistency) -> Self {
        Self { consistency, ..self.clone() }
    }

    /// Reads `key`.
    pub async fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Entry>, Error> {
        let key = key.as_ref();
        self.read(self.shard_of(key), Query::Get { key }, |outcome| match outcome {
            Outcome::Value { version, value } => Some(Some(Entry::new(value, version))),
            Outcome::Absent => Some(None),
            _ => None,
        })
        .await
    }

    /// Sets `key` to `value`, and returns the new [version](Entry::version).
    pub async fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<u64, Error> {
        self.put_if(key.as_ref(), value.as_ref(), Condition::Always).await
    }

    /// Like [`put`](Self::put) if `key` has no value, and else [`ErrorKind::ConditionFailed`].
    ///
    /// ```no_run
    /// # use recipe_client::{Client, Error, ErrorKind};
    /// # async fn lock(client: &Client) -> Result<(), Error> {
    /// match client.put_if_absent("locks/report", "worker-7").await {
    ///     Ok(version) => println!("locked, with fencing token {version}"),
    ///     Err(error) if error.kind() == ErrorKind::ConditionFailed => println!("taken"),
    ///     Err(error) => return Err(error),
    /// }
    /// # Ok(()) }
    /// ```
    pub async fn put_if_absent(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        self.put_if(key.as_ref(), value.as_ref(), Condition::Absent).await
    }

    /// Like [`put`](Self::put) if `key` has `version`, and else [`ErrorKind::ConditionFailed`].
    pub async fn put_if_version(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        version: u64,
    ) -> Result<u64, Error> {
        self.put_if(key.as_ref(), value.as_ref(), Condition::Version(version)).await
    }

    /// Removes `key`, and returns whether it had a value.
    pub async fn delete(&self, key: impl AsRef<[u8]>) -> Result<bool, Error> {
        let key = key.as_ref();
        let command = Command::Delete { key, condition: Condition::Always };
        self.write(self.shard_of(key), command, |outcome| match outcome {
            Outcome::Deleted { existed } => Some(existed),
            _ => None,
        })
        .await
    }

    /// Adds `by` to the decimal number at `key`, and returns the sum. An absent key counts as 0.
    ///
    /// Any other value, or a sum that overflows, is [refused](ErrorKind::Refused).
    pub async fn increment(&self, key: impl AsRef<[u8]>, by: i64) -> Result<i64, Error> {
        let key = key.as_ref();
        self.write(self.shard_of(key), Command::Increment { key, by }, |outcome| match outcome {
            Outcome::Counter { value } => Some(value),
            _ => None,
        })
        .await
    }

    /// Starts to read the keys that begin with `prefix`, as far as the credential allows.
    pub fn scan(&self, prefix: impl AsRef<[u8]>) -> Scan {
        Scan::new(self.clone(), prefix.as_ref())
    }

    /// Makes all of the batch's writes at once, and returns the version of the last.
    ///
    /// If a condition does not hold, it makes none and fails with [`ErrorKind::ConditionFailed`].
    pub async fn atomic(&self, batch: Batch) -> Result<u64, Error> {
        let command = batch.command()?;
        self.write(self.connection.route(batch.keys())?, command, written).await
    }

    /// A client on the same connection whose [`status`](Self::status) and [`change`](Self::change)
    /// go to `shard` rather than to shard 0. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_shard(&self, shard: usize) -> Self {
        Self { administered: shard, ..self.clone() }
    }

    /// One shard as one replica sees it. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn status(&self) -> Result<Status, Error> {
        let answer = self.send(self.administered, Kind::Status, encode(&Control::Status)).await?;
        decode(&answer).map_err(|_| Error::unintelligible(Kind::Status))
    }

    /// Changes one shard's roster. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn change(&self, change: Change) -> Result<(), Error> {
        let id = Entropy::from_system().number();
        self.send(self.administered, Kind::Change, encode(&Control::Change { id, change }))
            .await
            .map(drop)
    }

    /// Makes a put, and returns its version and a receipt for the encoded command. For the
    /// `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn witnessed(
        &self,
        key: &[u8],
        value: &[u8],
        condition: Condition,
    ) -> Result<(u64, Receipt), Error> {
        let (kind, command) = (Kind::WitnessedWrite, Command::Put { key, value, condition });
        let mut body = Vec::with_capacity(limits::command_bytes(command)?);
        command.encode(&mut body);
        let receipt =
            decode::<Receipt>(&self.send(self.shard_of(key), kind, body.clone()).await?).ok();
        let (proven, receipt) = receipt
            .and_then(|receipt| Some((receipt.verify(self.connection.owner, &body).ok()?, receipt)))
            .ok_or_else(|| Error::unintelligible(kind))?;
        Ok((interpret(kind, &proven.reply, written)?, receipt))
    }

    pub(crate) async fn read<T>(
        &self,
        shard: usize,
        query: Query<'_>,
        success: impl FnOnce(Outcome<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        let call = self.call(self.read_kind(), limits::query_bytes(query)?);
        loop {
            let ticket = self.connection.queue(shard).push(call, |body| query.encode(body)).await?;
            // A reply that grew too long stops short, and the calls that it left out ask again.
            if let Some(answer) = ticket.answer().await? {
                return interpret(Kind::Read, answer, success);
            }
        }
    }

    async fn put_if(&self, key: &[u8], value: &[u8], condition: Condition) -> Result<u64, Error> {
        self.write(self.shard_of(key), Command::Put { key, value, condition }, written).await
    }

    async fn write<T>(
        &self,
        shard: usize,
        command: Command<'_>,
        success: impl FnOnce(Outcome<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        let call = self.call(Kind::Write, limits::command_bytes(command)?);
        let ticket = self.connection.queue(shard).push(call, |body| command.encode(body)).await?;
        interpret(Kind::Write, ticket.answer().await?.unwrap_or_default(), success)
    }

    /// Makes a request that no other call shares.
    async fn send(&self, shard: usize, kind: Kind, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        let call = self.call(kind, limits::request_bytes(body.len())?);
        self.connection.queue(shard).exchange(call, body).await
    }

    #[inline]
    fn read_kind(&self) -> Kind {
        match self.consistency {
            Consistency::Linearizable => Kind::Read,
            Consistency::Lease => Kind::LeaseRead,
            Consistency::Sequential => Kind::SequentialRead,
        }
    }

    #[inline]
    fn call(&self, kind: Kind, bytes: usize) -> Call {
        Call { kind, bytes, deadline: Instant::now() + self.timeout }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}

fn written(outcome: Outcome<'_>) -> Option<u64> {
    match outcome {
        Outcome::Written { version } => Some(version),
        _ => None,
    }
}

/// `success` takes the outcomes that mean success for its operation. Any other is an error.
fn interpret<T>(
    kind: Kind,
    answer: &[u8],
    success: impl FnOnce(Outcome<'_>) -> Option<T>,
) -> Result<T, Error> {
    let outcome =
        Outcome::decode(&mut Reader::new(answer)).map_err(|_| Error::unintelligible(kind))?;
    success(outcome).ok_or_else(|| Error::outcome(kind, outcome))
}

#[cfg(test)]
mod tests;
