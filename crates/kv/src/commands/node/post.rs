//! A seat's place in one shard, and the replicas that hold it one after another.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::mem::replace;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use recipe_metrics::{Slot, Watched};
use recipe_net::EventLoop;
use recipe_protocols::Setup;
use recipe_replica::{Engine, Folder, Node, NodeConfig, NodeState};
use recipe_shield::Entropy;
use recipe_store::{MappedMemory, Store};
use recipe_trust::{Address, Charter, Name, Refusal};

use crate::crew::Crew;
use crate::exit::{Failure, Outcome};
use crate::process::{self, Interrupt};
use crate::server::Door;
use crate::tee::SharedAttester;

pub struct Post {
    pub config: NodeConfig,
    pub door: Door,
    pub arena: Arena,
    pub data: Option<PathBuf>,
    pub slot: Slot,
    pub detours: Vec<(Address, Address)>,
}

type Prepared = (EventLoop, MappedMemory, Option<Folder>);

impl Post {
    /// Runs replicas until the process should end.
    ///
    /// A replica that is retired while the seat still serves another shard applies anew: to end the
    /// process would cost that shard a replica too.
    pub fn hold(&self, crew: &Crew, attester: &SharedAttester, interrupt: &Interrupt) -> Outcome {
        // All that can fail does so before any shard's seat is claimed, which the CAS allows once.
        let mut prepared = self.prepare()?;
        if !crew.muster() {
            return Ok(());
        }
        let mut is_resting = false;
        loop {
            let state = self.serve(prepared, attester, |state| {
                let is_admitted = matches!(state, NodeState::Shadow | NodeState::Member);
                if is_admitted && replace(&mut is_resting, false) {
                    crew.resume();
                }
                interrupt.has_come() || crew.is_ending()
            })?;
            let is_retired =
                matches!(state, NodeState::Retired | NodeState::Refused(Refusal::Retired));
            if !is_retired || (!replace(&mut is_resting, true) && crew.rest()) {
                return ending(&self.config.seat, &state).expect("the replica has ended");
            }
            tracing::warn!("retired from this shard alone; applying again");
            prepared = self.prepare()?;
        }
    }

    fn prepare(&self) -> Outcome<Prepared> {
        let mut builder = self.door.builder()?;
        for (from, to) in &self.detours {
            builder = builder.via(from.to_string(), to.to_string());
        }
        let event_loop = builder.build()?;
        let open = |path: &PathBuf| {
            Folder::open(path, event_loop.waker()).map_err(|error| failure_at(path, &error))
        };
        let folder = self.data.as_ref().map(open).transpose()?;
        Ok((event_loop, self.arena.map()?, folder))
    }

    /// Runs one incarnation, and returns the state in which it ended.
    fn serve(
        &self,
        (mut event_loop, memory, folder): Prepared,
        attester: &SharedAttester,
        mut should_leave: impl FnMut(&NodeState) -> bool,
    ) -> Outcome<NodeState> {
        let mut node = Node::new(
            self.config.clone(),
            Box::new(attester.clone()),
            Entropy::from_system(),
            |charter, setup, entropy| launch(memory, charter, setup, entropy),
        )
        .with_calendar(|_| recipe_net::unix_ms());
        if let Some(folder) = folder {
            node = node.with_disk(Box::new(folder));
        }
        let (seat, address) = (&self.config.seat, &self.door.address);
        tracing::info!(%seat, %address, transport = %event_loop.transport(), "listening");
        let mut is_leaving = false;
        let ended = event_loop.run_until(&mut self.slot.watch(node), |Watched { node, .. }| {
            if should_leave(node.state()) && !replace(&mut is_leaving, true) {
                node.leave();
            }
            ending(seat, node.state()).map(|_| node.state().clone())
        });
        ended.map_err(process::loop_failed)
    }
}

fn launch(
    memory: MappedMemory,
    charter: &Charter,
    setup: Setup,
    entropy: &mut Entropy,
) -> Result<Engine, String> {
    let protocol = recipe_protocols::by_name(charter.protocol.as_str(), setup)
        .ok_or_else(|| format!("this build has no protocol {}", charter.protocol))?;
    let store = Store::new(memory, entropy, charter.protection, charter.capacity_bytes);
    Ok(Engine { protocol, machine: Box::new(store) })
}

fn ending(seat: &Name, state: &NodeState) -> Option<Outcome> {
    Some(match state {
        NodeState::Joining | NodeState::Shadow | NodeState::Member => return None,
        NodeState::Left => Ok(()),
        NodeState::Refused(refusal) => Err(Failure::no(format!("seat {seat} refused: {refusal}"))),
        NodeState::Retired => Err(Failure::no(format!(
            "seat {seat} retired: it was removed, or another incarnation holds it"
        ))),
        NodeState::Failed(cause) => {
            Err(Failure::unavailable(format!("seat {seat} failed: {cause}")))
        }
    })
}

/// Where sealed values are kept.
pub enum Arena {
    Anonymous,
    File {
        path: PathBuf,
        /// Keeps a second replica from emptying the file.
        _lock: File,
    },
}

impl Arena {
    pub fn claim(path: Option<PathBuf>) -> Outcome<Self> {
        let Some(path) = path else { return Ok(Self::Anonymous) };
        Ok(Self::File { _lock: lock(&path).map_err(|error| failure_at(&path, &error))?, path })
    }

    fn map(&self) -> Outcome<MappedMemory> {
        match self {
            Self::Anonymous => MappedMemory::anonymous()
                .map_err(|error| Failure::usage(format!("no memory: {error}"))),
            Self::File { path, .. } => {
                MappedMemory::file(path).map_err(|error| failure_at(path, &error))
            }
        }
    }
}

fn lock(path: &Path) -> io::Result<File> {
    let file = OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            Err(io::Error::other("another replica uses this host memory"))
        }
        // Gramine has no `flock`. The lock guards only against a slip: values are verified.
        Err(TryLockError::Error(error)) if error.kind() == io::ErrorKind::Unsupported => Ok(file),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

fn failure_at(path: &Path, error: &io::Error) -> Failure {
    Failure::usage(format!("{}: {error}", path.display()))
}
