//! Runs one replica on the calling thread.

use std::fmt;

use recipe_replica::{Engine, Node};
use recipe_shield::Entropy;
use recipe_store::{MappedMemory, Store};
use recipe_trust::Charter;

use crate::replies::Bounded;
use crate::seat::ending;
use crate::{Error, Protocol, Seat, Setup, StateMachine};

type Start = Box<dyn FnOnce(Setup) -> Box<dyn Protocol>>;

/// One replica. Unless told otherwise it runs the built-in protocol that the cluster file names,
/// over the key-value store that `recipe-client` talks to.
#[must_use]
pub struct Replica {
    seat: Seat,
    protocols: Vec<(String, Start)>,
    machine: Option<Box<dyn StateMachine>>,
}

impl Replica {
    /// A replica for `seat`.
    pub fn new(seat: Seat) -> Self {
        Self { seat, protocols: Vec::new(), machine: None }
    }

    /// Adds a protocol, which runs if the owner's cluster file gives its `name`.
    pub fn protocol<P: Protocol + 'static>(
        mut self,
        name: &str,
        start: impl FnOnce(Setup) -> P + 'static,
    ) -> Self {
        self.protocols.push((name.to_owned(), Box::new(|setup| Box::new(start(setup)))));
        self
    }

    /// Replicates `machine`, which every replica must start in the same state.
    ///
    /// Any protocol will do but `abd`, which replicates only keys and values.
    pub fn machine(self, machine: impl StateMachine + 'static) -> Self {
        Self { machine: Some(Box::new(Bounded::new(machine))), ..self }
    }

    /// Gets attested, catches up and serves, until it is [stopped](Seat::stop_handle).
    ///
    /// It is an error if the replica is refused, or loses its seat. The state is in memory only:
    /// a replica that is run again is a new incarnation, and copies the state from its peers.
    pub fn run(self) -> Result<(), Error> {
        let Self { seat, protocols, machine } = self;
        let stop = seat.stop_handle();
        // All that can fail here does so before the seat is claimed, which the CAS allows once.
        let memory = MappedMemory::anonymous().map_err(Error::config)?;
        let (config, tee, mut event_loop) = seat.boot()?;
        let name = config.seat.clone();
        let launch = |charter: &Charter, setup, entropy: &mut Entropy| {
            let machine = machine.unwrap_or_else(|| {
                Box::new(Store::new(memory, entropy, charter.protection, charter.capacity_bytes))
            });
            Ok(Engine { protocol: start(protocols, charter.protocol.as_str(), setup)?, machine })
        };
        let mut node = Node::new(config, tee.into_attester(), Entropy::from_system(), launch)
            .with_calendar(|_| recipe_net::unix_ms());
        let mut is_leaving = false;
        let ended = event_loop.run_until(&mut node, |node| {
            if stop.is_requested() && !std::mem::replace(&mut is_leaving, true) {
                node.leave();
            }
            ending(&name, node.state())
        });
        ended.map_err(Error::loop_failed)?
    }
}

fn start(
    added: Vec<(String, Start)>,
    name: &str,
    setup: Setup,
) -> Result<Box<dyn Protocol>, String> {
    match added.into_iter().rfind(|(added, _)| added == name) {
        Some((_, start)) => Ok(start(setup)),
        None => recipe_protocols::by_name(name, setup).ok_or_else(|| {
            format!("the cluster file names protocol {name}; add it with Replica::protocol")
        }),
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").field("seat", &self.seat.name()).finish_non_exhaustive()
    }
}
