//! The gateway's thread, from its port to its end.

use std::rc::Rc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use recipe_client::{Client, Config};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};

use crate::hub::Hub;
use crate::listener::Listener;
use crate::shared::Shared;
use crate::{Access, Endpoint, Error, connection};

/// How long to wait for a descriptor to come free.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A gateway that has its address and does not serve yet.
pub struct Gateway {
    listener: Listener,
    access: Access,
    runtime: Runtime,
}

impl Gateway {
    /// Takes the address, and lets the process open as many files as it may.
    pub fn bind(endpoint: Endpoint, access: Access) -> Result<Self, Error> {
        if !endpoint.is_local() && (access.password.is_none() || access.tls.is_none()) {
            return Err(Error::Exposed(endpoint));
        }
        let maximum = getrlimit(Resource::Nofile).maximum;
        // A refusal shows later, as connections that cannot be accepted.
        setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
        let runtime = Builder::new_current_thread().enable_all().build().map_err(Error::System)?;
        let listener = runtime.block_on(async { Listener::bind(&endpoint) });
        let listener = listener.map_err(|error| Error::Listen(endpoint, error))?;
        Ok(Self { listener, access, runtime })
    }

    /// The address, with the port that was picked.
    pub fn endpoint(&self) -> Endpoint {
        self.listener.endpoint()
    }

    /// Reaches the cluster, and then serves on a thread of its own. Each command has `timeout`.
    pub fn start(self, config: Config, timeout: Duration) -> Result<Running, Error> {
        let Self { listener, access, runtime } = self;
        let client = runtime.block_on(Client::connect(config.timeout(timeout)))?;
        let (stop, stopped) = oneshot::channel();
        let serve = move || {
            let tasks = LocalSet::new();
            let shared = Rc::new(Shared::new(Hub::new(client, timeout), access));
            tasks.spawn_local(accept(listener, shared));
            tasks.block_on(&runtime, stopped).ok();
        };
        let thread = thread::Builder::new().name("gateway".into()).spawn(serve);
        Ok(Running(Some((stop, thread.map_err(Error::System)?))))
    }
}

/// A gateway that serves until this is dropped.
#[must_use = "the gateway stops when this is dropped"]
pub struct Running(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Drop for Running {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}

async fn accept(listener: Listener, shared: Rc<Shared>) {
    for id in 1.. {
        match listener.accept().await {
            Ok(stream) => drop(spawn_local(connection::serve(stream, id, shared.clone()))),
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
