//! What a process needs to take a seat, and the way to make it leave.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use recipe_config::NodeFile;
use recipe_net::{EventLoop, Port, Transport};
use recipe_replica::{NodeConfig, NodeState};
use recipe_trust::{Address, Anchor, Name};
use recipe_wire::encode;

use crate::{Error, Tee};

/// A seat's file, its listening socket and a TEE, ready for a [`Replica`](crate::Replica) or an
/// [`Endpoint`](crate::Endpoint).
#[derive(Debug)]
pub struct Seat {
    file: NodeFile,
    port: Port,
    tee: Tee,
    stop: Stop,
}

impl Seat {
    /// Reads a seat's file from [`genesis`](crate::genesis), and listens where its `listen` says.
    pub fn open(node_file: impl AsRef<Path>, tee: Tee) -> Result<Self, Error> {
        let file = NodeFile::read(node_file).map_err(Error::config)?;
        Error::check_unsharded(file.shards.keys().eq(&[0]))?;
        Error::check_in_memory(file.data.is_none())?;
        let port = listen(&file.listen)?;
        Ok(Self::new(file, port, tee))
    }

    /// The seat's name.
    pub fn name(&self) -> &str {
        self.file.seat.as_str()
    }

    /// The cluster that the seat's file names: its `owner`, a slash and its `cluster`, in hexadecimal.
    ///
    /// The host can write anything there. See [`Endpoint::attest`](crate::Endpoint::attest).
    pub fn claimed_cluster(&self) -> String {
        let Anchor { owner, cluster } = &self.file.anchor;
        [encode(owner), encode(cluster)].map(hex::encode).join("/")
    }

    /// A handle by which another thread can end whatever runs in this seat.
    pub fn stop_handle(&self) -> Stop {
        self.stop.clone()
    }

    pub(crate) fn new(file: NodeFile, port: Port, tee: Tee) -> Self {
        Self { file, port, tee, stop: Stop::new() }
    }

    pub(crate) fn boot(self) -> Result<(NodeConfig, Tee, EventLoop), Error> {
        let event_loop = EventLoop::builder().listen(self.port).build();
        let contacts = self.file.contacts(0);
        let NodeFile { anchor, seat, token, .. } = self.file;
        let config = NodeConfig { anchor, seat, token, contacts };
        Ok((config, self.tee, event_loop.map_err(Error::config)?))
    }
}

/// Asks whatever runs in a [`Seat`] to end.
#[derive(Clone, Debug)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// A replica passes on any leadership and returns. An endpoint's loop must check
    /// [`Stop::is_requested`] itself.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Stop::request`] was called, on this handle or a clone.
    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn new() -> Self {
        Self(Arc::default())
    }
}

pub(crate) fn listen(address: &Address) -> Result<Port, Error> {
    Port::bind(Transport::of(address.as_str()), address.as_str()).map_err(Error::config)
}

/// How a node in `state` has ended, if it has.
pub(crate) fn ending(seat: &Name, state: &NodeState) -> Option<Result<(), Error>> {
    Some(Err(match state {
        NodeState::Joining | NodeState::Shadow | NodeState::Member => return None,
        NodeState::Left => return Some(Ok(())),
        NodeState::Refused(refusal) => Error::refused(format!("seat {seat} refused: {refusal}")),
        NodeState::Retired => Error::refused(format!(
            "seat {seat} retired: it was removed, or another incarnation holds it"
        )),
        NodeState::Failed(cause) => Error::config(format!("seat {seat} failed: {cause}")),
    }))
}
