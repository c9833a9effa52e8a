//! The client for programs that use threads rather than tasks.
//!
//! ```no_run
//! use recipe_client::{Config, blocking::Client};
//!
//! let client = Client::connect(Config::load(".recipe/client.toml")?)?;
//! println!("visit number {}", client.increment("visits", 1)?);
//! # Ok::<(), recipe_client::Error>(())
//! ```

use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use recipe_session::control::{Change, Status};
use recipe_trust::Receipt;
use recipe_wire::kv::Condition;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

use crate::scan::Page;
use crate::{Batch, Config, Entry, Error, ErrorKind};

/// A connection to a cluster, whose calls block until they are done.
///
/// It behaves as [`crate::Client`] does, and has a thread of its own for the network. Any number
/// of threads may call it at once. Clones are cheap and share the connection.
#[derive(Clone, Debug)]
pub struct Client {
    inner: crate::Client,
    thread: Arc<NetworkThread>,
}

impl Client {
    /// Reaches a replica, verifies that it belongs to the cluster, and shows it the credential.
    pub fn connect(config: Config) -> Result<Self, Error> {
        let (thread, runtime) = NetworkThread::start().map_err(|error| {
            Error::new(ErrorKind::Config, format!("cannot start the client's thread: {error}"))
        })?;
        let inner = block_on(crate::Client::connect_on(config, runtime))?;
        Ok(Self { inner, thread: Arc::new(thread) })
    }

    /// A client on the same connection whose calls may each take `timeout`.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { inner: self.inner.with_timeout(timeout), thread: self.thread.clone() }
    }

    /// A client on the same connection whose gets and scans have this consistency.
    #[must_use]
    pub fn with_consistency(&self, consistency: crate::Consistency) -> Self {
        Self { inner: self.inner.with_consistency(consistency), thread: self.thread.clone() }
    }

    /// Reads `key`.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Result<Option<Entry>, Error> {
        block_on(self.inner.get(key))
    }

    /// Sets `key` to `value`, and returns the new [version](Entry::version).
    pub fn put(&self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Result<u64, Error> {
        block_on(self.inner.put(key, value))
    }

    /// Like [`put`](Self::put) if `key` has no value, and else [`ErrorKind::ConditionFailed`].
    pub fn put_if_absent(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        block_on(self.inner.put_if_absent(key, value))
    }

    /// Like [`put`](Self::put) if `key` has `version`, and else [`ErrorKind::ConditionFailed`].
    pub fn put_if_version(
        &self,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
        version: u64,
    ) -> Result<u64, Error> {
        block_on(self.inner.put_if_version(key, value, version))
    }

    /// Removes `key`, and returns whether it had a value.
    pub fn delete(&self, key: impl AsRef<[u8]>) -> Result<bool, Error> {
        block_on(self.inner.delete(key))
    }

    /// Adds `by` to the decimal number at `key`: see [`crate::Client::increment`].
    pub fn increment(&self, key: impl AsRef<[u8]>, by: i64) -> Result<i64, Error> {
        block_on(self.inner.increment(key, by))
    }

    /// Starts to read the keys that begin with `prefix`, as far as the credential allows.
    pub fn scan(&self, prefix: impl AsRef<[u8]>) -> Scan {
        Scan { inner: self.inner.scan(prefix), _thread: self.thread.clone() }
    }

    /// Makes all of the batch's writes at once, or none: see [`crate::Client::atomic`].
    pub fn atomic(&self, batch: Batch) -> Result<u64, Error> {
        block_on(self.inner.atomic(batch))
    }

    /// See [`crate::Client::with_shard`]. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    #[must_use]
    pub fn with_shard(&self, shard: usize) -> Self {
        Self { inner: self.inner.with_shard(shard), thread: self.thread.clone() }
    }

    /// One shard as one replica sees it. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub fn status(&self) -> Result<Status, Error> {
        block_on(self.inner.status())
    }

    /// Changes one shard's roster. For the `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub fn change(&self, change: Change) -> Result<(), Error> {
        block_on(self.inner.change(change))
    }

    /// Makes a put, and returns its version and a receipt for the encoded command. For the
    /// `recipe` binary: not a stable API.
    #[doc(hidden)]
    pub fn witnessed(
        &self,
        key: &[u8],
        value: &[u8],
        condition: Condition,
    ) -> Result<(u64, Receipt), Error> {
        block_on(self.inner.witnessed(key, value, condition))
    }
}

/// Requests that the caller has encoded itself, as on [`crate::Client`]: not a stable API.
#[doc(hidden)]
impl Client {
    /// How many shards the cluster has.
    pub fn shards(&self) -> usize {
        self.inner.shards()
    }

    /// The shard that holds `key`.
    pub fn shard_of(&self, key: &[u8]) -> usize {
        self.inner.shard_of(key)
    }

    /// Sends a run of queries to `shard`, and returns the run of outcomes.
    pub fn send_queries(&self, shard: usize, queries: Vec<u8>) -> Result<Vec<u8>, Error> {
        block_on(self.inner.send_queries(shard, queries))
    }

    /// Sends a run of commands to `shard`, and returns the run of outcomes.
    pub fn send_commands(&self, shard: usize, commands: Vec<u8>) -> Result<Vec<u8>, Error> {
        block_on(self.inner.send_commands(shard, commands))
    }
}

/// The keys that start with a prefix, in byte order: see [`crate::Scan`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is asked for a page"]
pub struct Scan {
    inner: crate::Scan,
    _thread: Arc<NetworkThread>,
}

impl Scan {
    /// The next keys with their entries, or `None` after the last. A page is never empty.
    ///
    /// After an error, the next call asks for the same page.
    pub fn next_page(&mut self) -> Result<Option<Page>, Error> {
        block_on(self.inner.next_page())
    }
}

/// The caller may be inside a task, whose budget for tokio's futures refills only when it yields.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    pollster::block_on(tokio::task::unconstrained(future))
}

/// Keeps a runtime turning on its own thread until this is dropped.
#[derive(Debug)]
struct NetworkThread {
    _stop: oneshot::Sender<()>,
}

impl NetworkThread {
    fn start() -> io::Result<(Self, Handle)> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        thread::Builder::new()
            .name("recipe-client".to_owned())
            .spawn(move || runtime.block_on(stopped))?;
        Ok((Self { _stop: stop }, handle))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_end_on_a_thread_that_runs_a_task() {
        let (done, ended) = std::sync::mpsc::channel();
        let calls = async move {
            for _ in 0..1000 {
                let (sender, receiver) = oneshot::channel();
                sender.send(()).unwrap();
                block_on(receiver).unwrap();
            }
            done.send(()).unwrap();
        };
        thread::spawn(|| Builder::new_current_thread().build().unwrap().block_on(calls));
        ended.recv_timeout(Duration::from_secs(10)).unwrap();
    }
}
