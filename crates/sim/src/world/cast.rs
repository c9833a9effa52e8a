//! The owner's papers, and the processes that are started with them.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng;
use recipe_attest::{Attester, Policy, Simulated};
use recipe_replica::{
    Cas, Engine, Node, NodeConfig, NodeState, Provisioner, Provisioning, Stage, Terms,
};
use recipe_session::control::{Member, Status};
use recipe_session::{Identity, Session};
use recipe_shield::{Entropy, Keys, Secret};
use recipe_store::{SharedMemory, Store};
use recipe_trust::{
    Access, Address, Anchor, Charter, ClusterId, Credential, Durability, SEATS_MAX, Seat,
};

use super::{Actor, Blueprint, Replica, World};
use crate::Violation;
use crate::network::HostId;
use crate::spy::Spy;

const GENUINE: [u8; 32] = [7; 32];
const CAS: &str = "cas:1";

pub struct Cast {
    entropy: Entropy,
    owner: Keys,
    anchor: Anchor,
    charter: Charter,
    /// For every seat that there could be.
    tokens: Vec<Secret>,
    /// How many seats were ever mentioned, which is where newcomers look for the cluster.
    known_seats: usize,
    /// The last that was granted.
    generation: u64,
}

fn seat(index: usize, token: &Secret) -> Seat {
    let (name, address) = (format!("n{index}"), format!("n{index}:1"));
    Seat {
        name: name.parse().expect("a name"),
        address: address.parse().expect("an address"),
        token: token.commitment(),
    }
}

impl Cast {
    pub fn new(blueprint: &Blueprint, rng: &mut impl Rng) -> Self {
        let mut entropy = Entropy::from_seed(rng.random());
        let owner = Keys::new(&entropy.secret());
        let tokens: Vec<_> = (0..SEATS_MAX).map(|_| entropy.secret()).collect();
        let charter = Charter {
            cluster: ClusterId(entropy.secret().commitment()),
            protocol: blueprint.subject.name.parse().expect("the protocol has a valid name"),
            protection: blueprint.protection,
            durability: if blueprint.subject.is_durable {
                Durability::Sync
            } else {
                Durability::Memory
            },
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: World::TIMEOUT.as_millis() as u64,
            lease_drift_percent: blueprint.lease_drift_percent,
            policy: Policy::allowing([Simulated::claiming(GENUINE).build()]),
            seats: (0..blueprint.seats).map(|index| seat(index, &tokens[index])).collect(),
        };
        let anchor = Anchor { owner: owner.verify_key(), cluster: charter.cluster };
        Self {
            entropy,
            owner,
            anchor,
            charter,
            tokens,
            known_seats: blueprint.seats,
            generation: 0,
        }
    }

    fn provisioner(&mut self) -> Provisioner {
        let cas = CAS.parse().expect("an address");
        Provisioner::new(self.owner.clone(), self.charter.clone(), cas, self.entropy.fork())
            .with_disk_key(Entropy::from_seed(0).secret())
    }

    fn addresses(&self) -> Vec<Address> {
        (0..self.known_seats).map(|index| seat(index, &self.tokens[index]).address).collect()
    }
}

/// Starting things.
impl World {
    /// Runs genesis until the cluster is healthy.
    pub fn found(&mut self) -> Result<(), Violation> {
        self.start_cas();
        self.start_owner();
        for seat in 0..self.blueprint.seats {
            self.start_replica(seat);
        }
        let is_founded = self.run_until(Duration::from_secs(10), |world| world.is_healthy());
        if is_founded { Ok(()) } else { Err(Violation::NoProgress("genesis")) }
    }

    /// Starts a CAS, which ends by itself once every seat is filled.
    pub fn start_cas(&mut self) -> HostId {
        let cas = Cas::new(self.cast.anchor, Self::genuine_attester(), self.cast.entropy.fork());
        self.spawn("cas", Some(CAS.to_owned()), Actor::Cas(cas))
    }

    /// Starts the owner, who provisions the first CAS that passes and then ends.
    pub fn start_owner(&mut self) -> HostId {
        let owner = self.cast.provisioner();
        self.spawn("owner", None, Actor::Owner(owner))
    }

    /// Starts a CAS if none runs, and an owner who recovers the cluster on these seats.
    pub fn start_recovery(&mut self, seats: &BTreeSet<usize>, terms: Terms) -> HostId {
        if !self.hosts.iter().any(|host| matches!(host.actor.as_deref(), Some(Actor::Cas(_)))) {
            self.start_cas();
        }
        self.cast.charter.seats = seats.iter().map(|&index| self.seat(index)).collect();
        self.cast.generation += 1;
        self.disks.findings = None;
        // Far above the serial of any amendment.
        let (generation, serial) = (self.cast.generation, self.cast.generation << 16);
        let owner = self.cast.provisioner().recovering(generation, serial, terms);
        self.spawn("owner", None, Actor::Owner(owner))
    }

    /// The owner's keys, and the cluster that they speak for.
    pub fn owner(&self) -> (Keys, Anchor) {
        (self.cast.owner.clone(), self.cast.anchor)
    }

    /// The attester of the build that the policy allows.
    pub fn genuine_attester() -> Box<dyn Attester> {
        Box::new(Simulated::claiming(GENUINE))
    }

    /// The seat with this index, whether or not the cluster has it.
    pub fn seat(&mut self, index: usize) -> Seat {
        self.cast.known_seats = self.cast.known_seats.max(index + 1);
        seat(index, &self.cast.tokens[index])
    }

    /// What an honest host tells the replica of a seat.
    pub fn node_config(&mut self, seat: usize) -> NodeConfig {
        let name = self.seat(seat).name;
        let mut contacts = self.cast.addresses();
        contacts[seat] = CAS.parse().expect("an address");
        NodeConfig {
            anchor: self.cast.anchor,
            seat: name,
            token: self.cast.tokens[seat].clone(),
            contacts,
        }
    }

    /// Starts a replica for a seat, also if another is running there.
    pub fn start_replica(&mut self, seat: usize) -> HostId {
        let config = self.node_config(seat);
        self.start_replica_with(seat, config, Self::genuine_attester())
    }

    /// Starts a replica at a seat's address with whatever its host gives it.
    pub fn start_replica_with(
        &mut self,
        seat: usize,
        config: NodeConfig,
        attester: Box<dyn Attester>,
    ) -> HostId {
        let (memory, spy) = (SharedMemory::default(), Spy::default());
        let (arena, watcher, start) =
            (memory.clone(), spy.clone(), self.blueprint.subject.start.clone());
        let node = Node::new(
            config,
            attester,
            self.cast.entropy.fork(),
            move |charter, setup, entropy| {
                let store = Store::new(arena, entropy, charter.protection, charter.capacity_bytes);
                Ok(Engine { protocol: start(setup), machine: watcher.watch(store) })
            },
        );
        let (drive, booted) = (self.mount(seat), self.now);
        let node = node.with_limits(self.blueprint.limits).with_disk(Box::new(drive.clone()));
        let node = node.with_calendar(move |now| (booted + now).as_millis() as u64);
        let replica = Replica { node, seat, memory, spy, drive, is_disk_busy: false };
        let Seat { name, address, .. } = self.seat(seat);
        self.spawn(name.as_str(), Some(address.to_string()), Actor::Replica(replica))
    }

    /// Starts a client that may do everything.
    pub fn start_client(&mut self) -> HostId {
        self.start_client_with("admin", Access::Admin, b"")
    }

    /// Starts a client with a credential of its own.
    pub fn start_client_with(&mut self, name: &str, access: Access, prefix: &[u8]) -> HostId {
        let (keys, anchor) = (Keys::new(&self.cast.entropy.secret()), self.cast.anchor);
        let credential = Credential {
            cluster: anchor.cluster,
            name: name.parse().expect("a name"),
            key: keys.link_key(),
            access,
            prefix: prefix.to_vec(),
        };
        let identity = Identity { anchor, keys, credential: self.cast.owner.sign(&credential) };
        let session = Session::new(identity, &self.cast.addresses(), self.cast.entropy.fork());
        self.spawn("client", None, Actor::Client(session))
    }

    /// Does what the program around each party would.
    pub(super) fn after_turn(&mut self, id: HostId) {
        self.drive_disk(id);
        let ending = match self.hosts[id.0].actor.as_deref_mut() {
            Some(Actor::Cas(cas)) => cas.is_done().then(|| "done".to_owned()),
            Some(Actor::Owner(owner)) => match owner.progress() {
                Provisioning::Waiting => None,
                Provisioning::Attested(_) => {
                    owner.grant();
                    return self.wake_soon(id);
                }
                Provisioning::Done if owner.findings().stage != Stage::Reading => {
                    Some(format!("{:?}", self.disks.findings.insert(owner.findings().clone())))
                }
                end => Some(format!("{end:?}")),
            },
            Some(Actor::Replica(replica)) => match replica.node.state() {
                NodeState::Joining | NodeState::Shadow | NodeState::Member => None,
                end => Some(format!("{end:?}")),
            },
            Some(Actor::Client(_)) => return self.collect_completions(id),
            None => None,
        };
        if let Some(ending) = ending {
            self.note_on(id, format_args!("ends: {ending}"));
            self.end(id, true);
        }
    }
}

/// Looking at things.
impl World {
    /// The node that a host runs, if it still does.
    pub fn node(&self, host: HostId) -> Option<&Node> {
        self.hosts[host.0].replica().map(|replica| &replica.node)
    }

    /// Every running replica, admitted or not.
    pub fn replicas(&self) -> Vec<HostId> {
        (0..self.hosts.len()).map(HostId).filter(|&host| self.node(host).is_some()).collect()
    }

    /// Every running process.
    pub fn processes(&self) -> Vec<HostId> {
        (0..self.hosts.len())
            .map(HostId)
            .filter(|host| self.hosts[host.0].actor.is_some())
            .collect()
    }

    /// The index of the seat that a running replica is for.
    pub fn seat_of(&self, host: HostId) -> Option<usize> {
        self.hosts[host.0].replica().map(|replica| replica.seat)
    }

    /// How a replica describes itself.
    pub fn member(&self, host: HostId) -> Option<Member> {
        let node = self.node(host)?;
        node.status()?.members.into_iter().find(|member| member.incarnation == node.incarnation())
    }

    /// The running replicas that claim `role`.
    pub fn with_role(&self, role: &str) -> Vec<HostId> {
        let has_role = |&host: &HostId| self.member(host).is_some_and(|member| member.role == role);
        self.replicas().into_iter().filter(has_role).collect()
    }

    /// The view of the replica whose roster is newest.
    pub fn status(&self) -> Option<Status> {
        self.replicas()
            .into_iter()
            .filter_map(|host| self.node(host)?.status())
            .max_by_key(|status| (status.epoch, status.serving))
    }

    /// Whether every running replica serves, and sees a healthy replica and no shadow in every seat.
    pub fn is_healthy(&self) -> bool {
        let nodes: Vec<_> =
            self.hosts.iter().filter_map(|host| Some(&host.replica()?.node)).collect();
        let is_good = |status: Status| {
            let is_settled = |member: &Member| {
                let is_running = nodes.iter().any(|node| node.incarnation() == member.incarnation);
                is_running && member.healthy && member.shadow.is_none()
            };
            status.serving
                && status.members.len() == nodes.len()
                && status.members.iter().all(is_settled)
        };
        !nodes.is_empty()
            && nodes.iter().all(|node| *node.state() == NodeState::Member)
            && nodes.iter().all(|node| node.status().is_some_and(is_good))
    }
}
