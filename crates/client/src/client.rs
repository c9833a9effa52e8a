//! The async client: each call becomes an operation in the queue, and its outcome a result.

mod raw;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use recipe_session::control::{Change, Control, Status};
use recipe_session::{Kind, Session};
use recipe_shield::{Entropy, VerifyKey};
use recipe_trust::Receipt;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query};
use recipe_wire::{Reader, decode, encode};
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use crate::driver::Driver;
use crate::queue::{Call, Queue};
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
}

struct Connection {
    queue: Arc<Queue>,
    driver: AbortHandle,
    owner: VerifyKey,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

impl Client {
    /// Reaches a replica, verifies that it belongs to the cluster, and shows it the credential.
    ///
    /// The connection is a task on the current tokio runtime, which needs its I/O and time drivers
    /// enabled. Once that runtime has shut down, calls fail.
    pub async fn connect(config: Config) -> Result<Self, Error> {
        let runtime = Handle::try_current().map_err(|_| {
            Error::new(ErrorKind::Config, "no tokio runtime is running; use the blocking client")
        })?;
        Self::connect_on(config, runtime).await
    }

    pub(crate) async fn connect_on(config: Config, runtime: Handle) -> Result<Self, Error> {
        let owner = config.identity.anchor.owner;
        let mut session = Session::new(config.identity, &config.seats, Entropy::from_system());
        session.require_authority(config.authority);
        let queue = Arc::new(Queue::new(runtime.clone()));
        let driver = runtime.spawn(Driver::new(session, queue.clone()).run()).abort_handle();
        let client = Self::new(Arc::new(Connection { queue, driver, owner }), config.timeout);
        client.status().await?;
        Ok(client)
    }

    fn new(connection: Arc<Connection>, timeout: Duration) -> Self {
        Self { connection, timeout: timeout.min(TIMEOUT_MAX), consistency: Consistency::default() }
    }

    /// A client on the same connection whose calls may each take `timeout`.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { consistency: self.consistency, ..Self::new(self.connection.clone(), timeout) }
    }

    /// A client on the same connection whose gets and scans have this consistency.
    #[must_use]
    pub fn with_consistency(&self, consistency: Consistency) -> Self {
        Self { consistency, ..self.clone() }
    }

    /// Reads `key`.
    pub async fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Entry>, Error> {
        self.read(Query::Get { key: key.as_ref() }, |outcome| match outcome {
            Outcome::Value { version, value } => Some(Some(Entry::new(value, version))),
            Outcome::Absent => Some(None),
            _ => None,
        })
        .await
    }

    /// Sets `key` to `value`, and returns the new [version](Entry::version).
    pub async fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<u64, Error> {
        self.write(put(key.as_ref(), value.as_ref(), Condition::Always), written).await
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
        self.write(put(key.as_ref(), value.as_ref(), Condition::Absent), written).await
    }

    /// Like [`put`](Self::put) if `key` has `version`, and else [`ErrorKind::ConditionFailed`].
    pub async fn put_if_version(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        version: u64,
    ) -> Result<u64, Error> {
        self.write(put(key.as_ref(), value.as_ref(), Condition::Version(version)), written).await
    }

    /// Removes `key`, and returns whether it had a value.
    pub async fn delete(&self, key: impl AsRef<[u8]>) -> Result<bool, Error> {
        let command = Command::Delete { key: key.as_ref(), condition: Condition::Always };
        self.write(command, |outcome| match outcome {
            Outcome::Deleted { existed } => Some(existed),
            _ => None,
        })
        .await
    }

    /// Adds `by` to the decimal number at `key`, and returns the sum. An absent key counts as 0.
    ///
    /// Any other value, or a sum that overflows, is [refused](ErrorKind::Refused).
    pub async fn increment(&self, key: impl AsRef<[u8]>, by: i64) -> Result<i64, Error> {
        self.write(Command::Increment { key: key.as_ref(), by }, |outcome| match outcome {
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
        self.write(batch.command()?, written).await
    }

    /// The cluster as one replica sees it. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn status(&self) -> Result<Status, Error> {
        let answer = self.send(0, Kind::Status, encode(&Control::Status)).await?;
        decode(&answer).map_err(|_| Error::unintelligible(Kind::Status))
    }

    /// Changes the roster. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn change(&self, change: Change) -> Result<(), Error> {
        let id = Entropy::from_system().number();
        self.send(0, Kind::Change, encode(&Control::Change { id, change })).await.map(drop)
    }

    /// Makes a write, and returns its version and a receipt for the encoded command. For the
    /// `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub async fn witnessed(&self, command: Command<'_>) -> Result<(u64, Receipt), Error> {
        let kind = Kind::WitnessedWrite;
        let mut body = Vec::with_capacity(limits::command_bytes(command)?);
        command.encode(&mut body);
        let receipt = decode::<Receipt>(&self.send(0, kind, body.clone()).await?).ok();
        let (proven, receipt) = receipt
            .and_then(|receipt| Some((receipt.verify(self.connection.owner, &body).ok()?, receipt)))
            .ok_or_else(|| Error::unintelligible(kind))?;
        Ok((interpret(kind, &proven.reply, written)?, receipt))
    }

    pub(crate) async fn read<T>(
        &self,
        query: Query<'_>,
        success: impl FnOnce(Outcome<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        let call = self.call(self.read_kind(), limits::query_bytes(query)?);
        loop {
            let ticket = self.connection.queue.push(call, |body| query.encode(body)).await?;
            // A reply that grew too long stops short, and the calls that it left out ask again.
            if let Some(answer) = ticket.answer().await? {
                return interpret(Kind::Read, answer, success);
            }
        }
    }

    async fn write<T>(
        &self,
        command: Command<'_>,
        success: impl FnOnce(Outcome<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        let call = self.call(Kind::Write, limits::command_bytes(command)?);
        let ticket = self.connection.queue.push(call, |body| command.encode(body)).await?;
        interpret(Kind::Write, ticket.answer().await?.unwrap_or_default(), success)
    }

    /// Makes a request that no other call shares.
    async fn send(&self, shard: usize, kind: Kind, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        assert!(shard < self.shards());
        let call = self.call(kind, limits::request_bytes(body.len())?);
        self.connection.queue.exchange(call, body).await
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

fn put<'a>(key: &'a [u8], value: &'a [u8], condition: Condition) -> Command<'a> {
    Command::Put { key, value, condition }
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
