//! Whole clusters on loopback, whose every party attests through a fake device.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use recipe_attest::fake::{EXPIRES, Fault, Guest, Machine};
use recipe_attest::{Attester, Device, Policy, Rejection, Simulated, Tee};
use recipe_client::Config;
use recipe_client::blocking::Client;
use recipe_config::{NodeFile, OwnerDir, Plan, Spread};
use recipe_net::{EventLoop, Transport};
use recipe_replica::{Cas, Engine, Node, NodeConfig, NodeState, Provisioner, Provisioning};
use recipe_shield::{Entropy, Party, Protection};
use recipe_store::{MappedMemory, Store};
use recipe_trust::{Charter, Refusal};
use tempfile::TempDir;

/// Only keeps a broken test from hanging.
const PATIENCE: Duration = Duration::from_secs(60);

/// Makes an attester on the thread that will use it.
type Boot = Box<dyn FnOnce() -> Box<dyn Attester> + Send>;

fn on(machine: &Machine, faults: &[Fault]) -> Boot {
    let (machine, faults) = (machine.clone(), faults.to_vec());
    Box::new(move || {
        let device = Device::detect(Guest::new(machine.clone(), &faults)).unwrap().unwrap();
        Box::new(device.with_collateral(machine.collateral()))
    })
}

/// A party on its own thread, which ends when this is dropped.
struct Running<T> {
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<Option<T>>>,
}

impl<T: Send + 'static> Running<T> {
    fn start<P: Party + 'static>(
        listener: &TcpListener,
        make: impl FnOnce() -> P + Send + 'static,
        ending: fn(&P) -> Option<T>,
    ) -> Self {
        let builder = EventLoop::builder().transport(Transport::Tcp);
        let builder = builder.listen(listener.try_clone().unwrap());
        let (is_over, deadline) = (Arc::new(AtomicBool::new(false)), Instant::now() + PATIENCE);
        let flag = Arc::clone(&is_over);
        let thread = thread::spawn(move || {
            let done = |party: &mut P| {
                let must_stop = flag.load(Ordering::Relaxed) || Instant::now() > deadline;
                if must_stop { Some(None) } else { ending(party).map(Some) }
            };
            builder.build().unwrap().run_until(&mut make(), done).unwrap()
        });
        Self { is_over, thread: Some(thread) }
    }

    fn ending(mut self) -> T {
        self.thread.take().unwrap().join().unwrap().expect("it ends by itself")
    }
}

impl<T> Drop for Running<T> {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

struct Cluster {
    dir: TempDir,
    owner: OwnerDir,
    cas: TcpListener,
    seats: [TcpListener; 3],
}

impl Cluster {
    fn new(policy: Policy) -> Self {
        let [cas, seats @ ..] = [(); 4].map(|()| recipe_net::listen("127.0.0.1:0").unwrap());
        let address = |port: &TcpListener| port.local_addr().unwrap().to_string().parse().unwrap();
        let seat = |(index, port)| (format!("n{index}").parse().unwrap(), address(port));
        let plan = Plan {
            durability: recipe_trust::Durability::Memory,
            protocol: "raft".parse().unwrap(),
            protection: Protection::Confidential,
            capacity_bytes: 1 << 20,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            policy,
            cas: address(&cas),
            seats: seats.iter().enumerate().map(seat).collect(),
            spread: Spread::default(),
        };
        let dir = tempfile::tempdir().unwrap();
        let owner = OwnerDir::create(dir.path(), plan, &mut Entropy::from_system()).unwrap();
        Self { dir, owner, cas, seats }
    }

    fn start_cas(&self, boot: Boot) -> Running<()> {
        let anchor = self.owner.anchor();
        let make = move || Cas::new(anchor, boot(), Entropy::from_system());
        Running::start(&self.cas, make, |cas| cas.is_done().then_some(()))
    }

    fn provision(&self) -> Result<(), Refusal> {
        let (keys, charter) = (self.owner.keys().clone(), self.owner.charter().clone());
        let mut owner =
            Provisioner::new(keys, charter, self.owner.cas().clone(), Entropy::from_system());
        let mut event_loop = EventLoop::builder().transport(Transport::Tcp).build().unwrap();
        while event_loop.now() < PATIENCE {
            event_loop.step(&mut owner).unwrap();
            match owner.progress() {
                Provisioning::Waiting => {}
                Provisioning::Attested(_) => owner.grant(),
                Provisioning::Done => return Ok(()),
                Provisioning::Failed(refusal) => return Err(refusal.clone()),
            }
        }
        panic!("the CAS never answered: {}", owner.obstacle());
    }

    fn start_node(&self, index: usize, boot: Boot) -> Running<NodeState> {
        let seat = &self.owner.charter().seats[index].name;
        let file = NodeFile::read(OwnerDir::node_path(self.dir.path(), seat)).unwrap();
        let contacts = file.contacts(0);
        let config =
            NodeConfig { anchor: file.anchor, seat: file.seat, token: file.token, contacts };
        let make = || Node::new(config, boot(), Entropy::from_system(), launch);
        Running::start(&self.seats[index], make, |node| match node.state() {
            NodeState::Joining | NodeState::Shadow | NodeState::Member => None,
            state => Some(state.clone()),
        })
    }

    fn connect(&self) -> Client {
        Client::connect(Config::load(self.owner.client_path()).unwrap().timeout(PATIENCE)).unwrap()
    }
}

fn launch(
    charter: &Charter,
    setup: recipe_replica::Setup,
    entropy: &mut Entropy,
) -> Result<Engine, String> {
    let protocol = recipe_protocols::by_name(charter.protocol.as_str(), setup).unwrap();
    let memory = MappedMemory::anonymous().unwrap();
    let store = Store::new(memory, entropy, charter.protection, charter.capacity_bytes);
    Ok(Engine { protocol, machine: Box::new(store) })
}

/// Waits until every seat is healthy and on the TEE given for it.
fn await_seats(client: &Client, tees: [Tee; 3]) {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let members = client.status().unwrap().members.into_iter().filter(|member| member.healthy);
        if members.filter_map(|member| Some(member.build?.tee)).eq(tees) {
            return;
        }
        assert!(Instant::now() < deadline, "the seats never became {tees:?}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// The CAS and a replica each fail once on their device, and every party meets `passing` faults.
fn assert_cluster_forms(tee: Tee, passing: &[Fault], fatal: &[Fault]) {
    let machine = Machine::new(tee);
    let cluster = Cluster::new(Policy::allowing([machine.build.clone()]));
    let _cas = cluster.start_cas(on(&machine, &[fatal, passing].concat()));
    assert_eq!(cluster.provision(), Err(Refusal::Busy));
    assert_eq!(cluster.provision(), Ok(()));
    for faults in [fatal, &[Fault::Error(ErrorKind::PermissionDenied)], &[Fault::Empty]] {
        let ending = cluster.start_node(0, on(&machine, faults)).ending();
        assert!(
            matches!(&ending, NodeState::Failed(why) if why.contains("evidence")),
            "{ending:?}"
        );
    }
    let _nodes = [0, 1, 2].map(|seat| cluster.start_node(seat, on(&machine, passing)));

    let client = cluster.connect();
    client.put("key", "value").unwrap();
    assert_eq!(client.get("key").unwrap().unwrap().into_value(), b"value");
    await_seats(&client, [tee; 3]);
}

#[test]
fn sgx_cluster_forms_through_gramine() {
    assert_cluster_forms(Tee::Sgx, &[], &[Fault::Race]);
}

#[test]
fn tdx_cluster_forms_through_configfs() {
    let passing = [Fault::Race, Fault::Error(ErrorKind::TimedOut)];
    assert_cluster_forms(Tee::Tdx, &passing, &[Fault::Race; 3]);
}

#[test]
fn snp_cluster_forms_through_configfs() {
    let passing = [Fault::Error(ErrorKind::WouldBlock), Fault::Race];
    assert_cluster_forms(Tee::Snp, &passing, &[Fault::Race; 3]);
}

#[test]
fn replicas_of_mixed_vendors_keep_out_the_unfit_and_admit_a_replacement() {
    let machines = Tee::HARDWARE.map(Machine::new);
    let cluster = Cluster::new(Policy::allowing(machines.iter().map(|m| m.build.clone())));
    let cas = cluster.start_cas(on(&machines[2], &[]));
    assert_eq!(cluster.provision(), Ok(()));
    let [first, _others @ ..] = [0, 1, 2].map(|n| cluster.start_node(n, on(&machines[n], &[])));
    let client = cluster.connect();
    await_seats(&client, Tee::HARDWARE);

    drop((cas, first));
    let mut debugged = machines[1].clone();
    debugged.debug = true;
    let simulated: Boot = Box::new(|| Box::new(Simulated::claiming([0; 32])));
    for (boot, cause) in [
        (on(&debugged, &[]), Rejection::Debug),
        (on(&Machine::counterfeit(Tee::Snp), &[]), Rejection::Root),
        (simulated, Rejection::Tee(Tee::Simulated)),
    ] {
        let ending = cluster.start_node(0, boot).ending();
        assert_eq!(ending, NodeState::Refused(Refusal::Evidence(cause)));
    }
    let _replacement = cluster.start_node(0, on(&machines[2], &[Fault::Race]));
    await_seats(&client, [Tee::Snp, Tee::Tdx, Tee::Snp]);
}

#[test]
fn owner_refuses_a_cas_whose_collateral_is_below_the_floor() {
    let machine = Machine::new(Tee::Tdx);
    let policy = Policy::allowing([machine.build.clone()]);
    let cluster = Cluster::new(Policy { collateral_floor: EXPIRES + 1, ..policy });
    let _cas = cluster.start_cas(on(&machine, &[]));
    assert!(matches!(cluster.provision(), Err(Refusal::Evidence(Rejection::Expired { .. }))));
}
