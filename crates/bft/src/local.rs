//! A whole cluster in one process.

use std::fmt;
use std::net::TcpListener;
use std::panic::resume_unwind;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use recipe_attest::Simulated;
use recipe_config::{NodeFile, OwnerDir};
use tempfile::TempDir;

use crate::genesis::{Plan, provision, serve_cas};
use crate::tee::measure_self;
use crate::{Error, Seat, Stop, Tee};

const PROVISION_TIMEOUT: Duration = Duration::from_secs(60);

/// A cluster for tests and examples: one thread for each seat, on loopback, founded through a real
/// CAS. Its TEE is simulated and protects nothing.
///
/// Dropping it stops the seats, waits for them and removes its files.
pub struct LocalCluster {
    run: Arc<dyn Fn(Seat) -> Result<(), Error> + Send + Sync>,
    code: Simulated,
    owner: OwnerDir,
    /// Held throughout, so that nothing else can take a port while its seat restarts.
    listeners: Vec<TcpListener>,
    seats: Vec<Worker>,
    cas: Worker,
    dir: TempDir,
}

struct Worker {
    stop: Stop,
    thread: Option<JoinHandle<Result<(), Error>>>,
}

impl LocalCluster {
    /// Founds a cluster whose file names `protocol`, with seats `n1`, `n2` and so on, and calls
    /// `run` for each on a thread of its own. Clients may start at once: they wait for a quorum.
    pub fn start(
        protocol: &str,
        seats: usize,
        run: impl Fn(Seat) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (cas_listener, cas_address) = bind()?;
        let (mut plan, mut listeners) = (Plan::new(protocol, &cas_address), Vec::new());
        for number in 1..=seats {
            let (listener, address) = bind()?;
            plan = plan.seat(&format!("n{number}"), &address);
            listeners.push(listener);
        }
        let (dir, code) = (TempDir::new().map_err(Error::config)?, measure_self()?);
        let owner = plan.write_allowing(dir.path(), &code)?;

        let (anchor, tee, stop) = (owner.anchor(), Tee::claiming(code.clone()), Stop::new());
        let cas = Worker::spawn(stop.clone(), move || {
            serve_cas(anchor, cas_listener.into(), tee, &stop)
        })?;
        provision(dir.path(), PROVISION_TIMEOUT)?;
        let mut cluster =
            Self { run: Arc::new(run), code, owner, listeners, seats: Vec::new(), cas, dir };
        for index in 0..seats {
            cluster.seats.push(cluster.spawn(index)?);
        }
        Ok(cluster)
    }

    /// The administrator's file, for [`Client`](crate::Client) or `recipe-client`.
    pub fn client_file(&self) -> PathBuf {
        self.owner.client_path()
    }

    /// Stops the replica in the seat called `name`, and starts a new one that has no state.
    ///
    /// It does not wait for the new one to catch up. Restarting a majority loses the cluster.
    pub fn restart(&mut self, name: &str) -> Result<(), Error> {
        let index = (self.owner.charter().seats.iter().position(|seat| seat.name.as_str() == name))
            .ok_or_else(|| Error::config(format!("there is no seat {name}")))?;
        self.seats[index].stop.request();
        self.seats[index].join()?;
        self.seats[index] = self.spawn(index)?;
        Ok(())
    }

    /// Stops every seat, and passes on the first error or panic that one ended with.
    pub fn stop(mut self) -> Result<(), Error> {
        self.request_stop();
        self.seats.iter_mut().try_for_each(Worker::join)
    }

    fn request_stop(&self) {
        self.seats.iter().chain([&self.cas]).for_each(|worker| worker.stop.request());
    }

    fn spawn(&self, index: usize) -> Result<Worker, Error> {
        let path = OwnerDir::node_path(self.dir.path(), &self.owner.charter().seats[index].name);
        let file = NodeFile::read(path).map_err(Error::config)?;
        let listener = self.listeners[index].try_clone().map_err(Error::config)?;
        let seat = Seat::new(file, listener.into(), Tee::claiming(self.code.clone()));
        let run = Arc::clone(&self.run);
        Worker::spawn(seat.stop_handle(), move || run(seat))
    }
}

impl Drop for LocalCluster {
    /// All are asked before any is waited for, so that they leave together.
    fn drop(&mut self) {
        self.request_stop();
    }
}

impl fmt::Debug for LocalCluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalCluster").field("dir", &self.dir.path()).finish_non_exhaustive()
    }
}

impl Worker {
    fn spawn(
        stop: Stop,
        work: impl FnOnce() -> Result<(), Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let thread = thread::Builder::new().spawn(work).map_err(Error::config)?;
        Ok(Self { stop, thread: Some(thread) })
    }

    fn join(&mut self) -> Result<(), Error> {
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop.request();
        if let Some(Ok(Err(error))) = self.thread.take().map(JoinHandle::join) {
            tracing::warn!("{error}");
        }
    }
}

fn bind() -> Result<(TcpListener, String), Error> {
    let listener = recipe_net::listen("127.0.0.1:0").map_err(Error::config)?;
    let address = listener.local_addr().map_err(Error::config)?;
    Ok((listener, address.to_string()))
}
