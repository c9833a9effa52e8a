//! One replica.

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::Args;
use recipe_config::NodeFile;
use recipe_protocols::Setup;
use recipe_replica::{Engine, NodeConfig, NodeState};
use recipe_shield::Entropy;
use recipe_store::{MappedMemory, Store};
use recipe_trust::{Address, Charter, Name};

use crate::arguments::{self, ServerFlags};
use crate::exit::{Failure, Outcome};
use crate::process::{self, Interrupt};
use crate::tee::TeeFlags;

/// Run the replica of one seat; on SIGTERM a leader hands over first
#[derive(Args)]
#[command(after_help = "Example:\n  recipe node --config n1.toml --listen 0.0.0.0:7401")]
pub struct Node {
    /// The seat's file, from "recipe init" or "recipe member add"
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Keep sealed values in this file, which is emptied first [default: anonymous memory]
    #[arg(long, value_name = "FILE")]
    host_memory: Option<PathBuf>,
    /// Dial the second address in place of the first, as behind NAT; repeat for each
    #[arg(long, value_name = "ADDRESS=ADDRESS")]
    #[arg(value_parser = arguments::pair::<Address, Address>)]
    via: Vec<(Address, Address)>,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    tee: TeeFlags,
}

impl Node {
    pub fn run(self) -> Outcome {
        process::start_logging(self.server.log);
        let interrupt = Interrupt::catch();
        let file = NodeFile::read(&self.config)?;
        // All that can fail here does so before the seat is claimed, which the CAS allows once.
        let (mut builder, address) = self.server.bind(&file.listen)?;
        let (memory, _lock) = open_memory(self.host_memory.as_deref())?;
        for (from, to) in self.via {
            builder = builder.via(from.to_string(), to.to_string());
        }
        let mut event_loop = builder.build()?;

        let (seat, contacts) = (file.seat.clone(), file.contacts());
        let config =
            NodeConfig { anchor: file.anchor, seat: file.seat, token: file.token, contacts };
        let mut node = recipe_replica::Node::new(
            config,
            self.tee.attester()?,
            Entropy::from_system(),
            |charter, setup, entropy| launch(memory, charter, setup, entropy),
        );
        tracing::info!(%seat, %address, transport = %event_loop.transport(), "listening");
        let mut is_leaving = false;
        let ended = event_loop.run_until(&mut node, |node| {
            if interrupt.has_come() && !std::mem::replace(&mut is_leaving, true) {
                node.leave();
            }
            ending(&seat, node.state())
        });
        ended.map_err(process::loop_failed)?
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

/// Returns the memory, and a lock that keeps a second replica from emptying its file.
fn open_memory(path: Option<&Path>) -> Outcome<(MappedMemory, Option<File>)> {
    let Some(path) = path else {
        let memory = MappedMemory::anonymous();
        return Ok((memory.map_err(|error| Failure::usage(format!("no memory: {error}")))?, None));
    };
    let open = || {
        let lock = OpenOptions::new().create(true).append(true).mode(0o600).open(path)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(io::Error::other("another replica uses this host memory"));
            }
            // Gramine has no `flock`. The lock guards only against a slip: values are verified.
            Err(TryLockError::Error(error)) if error.kind() == io::ErrorKind::Unsupported => {}
            outcome => outcome?,
        }
        Ok((MappedMemory::file(path)?, Some(lock)))
    };
    open().map_err(|error: io::Error| Failure::usage(format!("{}: {error}", path.display())))
}
