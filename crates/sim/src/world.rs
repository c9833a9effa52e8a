//! A cluster, its clients and their network, in one thread and on one clock.

mod cast;
mod checks;
mod clients;
mod datagrams;
mod faults;
mod power;
mod scripting;
mod transport;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::hash::{DefaultHasher, Hasher};
use std::rc::Rc;
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use recipe_protocols::{Order, Protocol, Setup};
use recipe_replica::{Cas, Limits, Node, Provisioner};
use recipe_session::Session;
use recipe_shield::{LinkId, Party, Protection};
use recipe_store::SharedMemory;

use self::cast::Cast;
use self::clients::Clients;
pub use self::clients::Ticket;
use self::datagrams::Post;
use self::power::Disks;
use crate::Violation;
use crate::clock::Clock;
use crate::disk::Drive;
use crate::network::{HostId, Network, StreamId};
use crate::spy::Spy;

/// The protocol under test.
#[derive(Clone)]
pub struct Subject {
    name: &'static str,
    start: Rc<dyn Fn(Setup) -> Box<dyn Protocol>>,
    pub(crate) is_durable: bool,
    uses_datagrams: bool,
}

impl Subject {
    /// A protocol that `start` makes for each replica.
    pub fn new(name: &'static str, start: impl Fn(Setup) -> Box<dyn Protocol> + 'static) -> Self {
        Self { name, start: Rc::new(start), is_durable: false, uses_datagrams: false }
    }

    /// The same in a cluster that keeps its state on disk, and so must outlast power cuts.
    pub fn durable(self) -> Self {
        Self { is_durable: true, ..self }
    }

    /// The same with links over datagrams, of which the network always spoils some.
    pub fn over_datagrams(self) -> Self {
        Self { uses_datagrams: true, ..self }
    }

    /// Whether the protocol orders all writes, and so offers conditions and increments.
    pub fn is_ordered(&self) -> bool {
        let me = recipe_wire::Incarnation(1);
        (self.start)(Setup::new(me, Vec::new(), World::TIMEOUT, 0)).outlook().order == Order::Total
    }

    /// One of [`recipe_protocols::NAMES`].
    pub fn named(name: &'static str) -> Self {
        Self::new(name, move |setup| {
            recipe_protocols::by_name(name, setup).expect("a known protocol")
        })
    }
}

/// What a world starts from.
#[derive(Clone)]
pub struct Blueprint {
    /// Decides every key and every random choice.
    pub seed: u64,
    /// The protocol.
    pub subject: Subject,
    /// How many seats are founded.
    pub seats: usize,
    /// Whether frames and host memory are encrypted.
    pub protection: Protection,
    /// The replicas' sizes.
    pub limits: Limits,
    /// The usual time from one host to another.
    pub latency: Duration,
    /// The usual time that a disk takes for a job.
    pub disk_latency: Duration,
    /// The charter's. Unless it is zero, every [`Get`](crate::history::Call::Get) is a lease read.
    pub lease_drift_percent: u32,
}

impl Blueprint {
    /// A confidential cluster on a fast network.
    pub fn new(subject: Subject, seats: usize) -> Self {
        let (protection, limits) = (Protection::Confidential, Limits::default());
        Self {
            seed: 0,
            subject,
            seats,
            protection,
            limits,
            latency: Duration::from_micros(500),
            disk_latency: Duration::from_millis(1),
            lease_drift_percent: 0,
        }
    }
}

struct Replica {
    node: Node,
    seat: usize,
    memory: SharedMemory,
    spy: Spy,
    drive: Drive,
    is_disk_busy: bool,
}

#[expect(clippy::large_enum_variant, reason = "a host keeps its actor boxed")]
enum Actor {
    Cas(Cas),
    Owner(Provisioner),
    Replica(Replica),
    Client(Session),
}

struct Host {
    name: String,
    /// `None` once the process has ended.
    actor: Option<Box<Actor>>,
    address: Option<String>,
    clock: Clock,
    is_paused: bool,
    wake_at: Option<Duration>,
    streams: BTreeMap<LinkId, StreamId>,
}

impl Host {
    fn party(&mut self) -> Option<&mut dyn Party> {
        Some(match &mut **self.actor.as_mut()? {
            Actor::Cas(cas) => cas,
            Actor::Owner(owner) => owner,
            Actor::Replica(replica) => &mut replica.node,
            Actor::Client(session) => session,
        })
    }

    fn replica(&self) -> Option<&Replica> {
        if let Actor::Replica(replica) = self.actor.as_deref()? { Some(replica) } else { None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Arrival(StreamId),
    Wake(HostId),
    Disk(HostId),
    Datagram(u64),
}

/// Everything that happens follows from the [`Blueprint`] and the calls that are made.
pub struct World {
    blueprint: Blueprint,
    pub(crate) rng: ChaCha8Rng,
    now: Duration,
    events: BinaryHeap<Reverse<(Duration, Event)>>,
    hosts: Vec<Host>,
    network: Network,
    post: Post,
    cast: Cast,
    clients: Clients,
    disks: Disks,
    violation: Option<Violation>,
    trace: Vec<String>,
    /// Covers every byte that was delivered, and when.
    fingerprint: DefaultHasher,
    marks: BTreeMap<&'static str, u64>,
}

impl World {
    /// The cluster's election timeout.
    pub const TIMEOUT: Duration = Duration::from_millis(300);

    /// A world in which nothing runs yet.
    pub fn empty(blueprint: Blueprint) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(blueprint.seed);
        let mut network = Network::default();
        network.latency = blueprint.latency;
        Self {
            cast: Cast::new(&blueprint, &mut rng),
            blueprint,
            rng,
            now: Duration::ZERO,
            events: BinaryHeap::new(),
            hosts: Vec::new(),
            network,
            post: Post::default(),
            clients: Clients::default(),
            disks: Disks::default(),
            violation: None,
            trace: Vec::new(),
            fingerprint: DefaultHasher::new(),
            marks: BTreeMap::new(),
        }
    }

    /// A world whose cluster was founded through the CAS, which is gone, and is healthy.
    pub fn founded(blueprint: Blueprint) -> Result<Self, Violation> {
        let mut world = Self::empty(blueprint);
        world.found()?;
        Ok(world)
    }

    pub(crate) fn lease_drift_percent(&self) -> u32 {
        self.blueprint.lease_drift_percent
    }

    /// The protocol under test.
    pub fn subject(&self) -> &Subject {
        &self.blueprint.subject
    }

    /// The world's true time.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// Lets `time` pass.
    pub fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(&Reverse((at, event))) = self.events.peek().filter(|next| next.0.0 <= end) {
            self.events.pop();
            self.now = at;
            match event {
                Event::Arrival(stream) => self.deliver(stream),
                Event::Datagram(number) => self.deliver_datagram(number),
                Event::Wake(host) => self.turn(host),
                Event::Disk(host) => self.finish_disk_job(host),
            }
        }
        self.now = end;
    }

    /// Lets time pass until `condition` holds, and returns whether that was within `limit`.
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut condition: impl FnMut(&mut Self) -> bool,
    ) -> bool {
        let (start, mut step) = (self.now, Duration::from_micros(100));
        while !condition(self) {
            if self.now - start >= limit {
                return false;
            }
            self.run_for(step);
            step = step.max((self.now - start) / 50).min(Duration::from_millis(20));
        }
        true
    }

    /// Adds a line to the trace.
    pub fn note(&mut self, what: impl std::fmt::Display) {
        self.trace.push(format!("{:10.6}  {what}", self.now.as_secs_f64()));
    }

    /// The faults, operations and changes so far.
    pub fn trace(&self) -> &[String] {
        &self.trace
    }

    /// Equal for two worlds only if the same bytes arrived at the same times.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint.finish()
    }

    /// The sum of each counter over all replicas, living or not, and of the world's own marks.
    pub fn marks(&self) -> BTreeMap<&'static str, u64> {
        let mut marks = self.marks.clone();
        for counters in self.hosts.iter().filter_map(|host| host.replica()?.node.counters()) {
            counters.iter().for_each(|(name, count)| *marks.entry(name).or_default() += count);
        }
        marks
    }

    pub(crate) fn mark(&mut self, name: &'static str) {
        *self.marks.entry(name).or_default() += 1;
    }

    fn violate(&mut self, violation: Violation) {
        self.note(format_args!("VIOLATION: {violation}"));
        self.violation.get_or_insert(violation);
    }

    fn spawn(&mut self, name: &str, address: Option<String>, actor: Actor) -> HostId {
        let id = HostId(self.hosts.len());
        self.hosts.push(Host {
            name: format!("{name}/{}", id.0),
            actor: Some(Box::new(actor)),
            address,
            clock: Clock::starting(self.now),
            is_paused: false,
            wake_at: None,
            streams: BTreeMap::new(),
        });
        self.note_on(id, "starts");
        self.wake(id, self.now);
        id
    }

    fn note_on(&mut self, host: HostId, what: impl std::fmt::Display) {
        self.note(format!("{} {what}", self.hosts[host.0].name));
    }

    fn wake(&mut self, host: HostId, at: Duration) {
        let wake_at = &mut self.hosts[host.0].wake_at;
        if wake_at.is_none_or(|planned| at < planned) {
            *wake_at = Some(at);
            self.events.push(Reverse((at, Event::Wake(host))));
        }
    }
}
