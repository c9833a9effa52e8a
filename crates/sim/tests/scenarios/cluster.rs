//! The words in which scenarios are written.

use std::ops::{Deref, DerefMut, Range};
use std::time::Duration;

use recipe_replica::{Limits, NodeState};
use recipe_session::Failure;
use recipe_session::control::{Change, Report, Status};
use recipe_sim::history::{Answer, Call};
use recipe_sim::{Blueprint, HostId, World};
use recipe_trust::SEATS_MAX;
use recipe_wire::Incarnation;

use crate::load::Load;
use crate::tap::Tap;

pub const TIMEOUT: Duration = World::TIMEOUT;
/// Shorter than any trip over the network, so a script can act between two messages.
pub const STEP: Duration = Duration::from_micros(200);
/// For waits that need not end at an exact moment.
const STRIDE: Duration = Duration::from_millis(2);
const PATIENCE: Duration = Duration::from_secs(20);
const TRACE_LINES: usize = 60;

/// A world, and a client that may do everything.
pub struct Cluster {
    world: World,
    pub client: HostId,
    pub tap: Tap,
    /// Whether the protocol has one order of writes, and with it a client table and transfers.
    pub is_ordered: bool,
    load: Option<Load>,
}

/// Making one, and ending with it.
impl Cluster {
    pub fn new(protocol: &'static str, seats: usize) -> Self {
        Self::with_limits(protocol, seats, Limits::default())
    }

    pub fn with_limits(protocol: &'static str, seats: usize, limits: Limits) -> Self {
        Self::founded(protocol, seats, |blueprint| blueprint.limits = limits)
    }

    /// Healthy, with the CAS gone and the client's session open at the first seat.
    pub fn founded(
        protocol: &'static str,
        seats: usize,
        vary: impl FnOnce(&mut Blueprint),
    ) -> Self {
        let tap = Tap::default();
        let mut blueprint = Blueprint::new(tap.subject(protocol), seats);
        vary(&mut blueprint);
        let mut cluster = Self::around(World::founded(blueprint).unwrap(), tap);
        cluster.pin(cluster.client, cluster.replicas()[0]);
        cluster.heal();
        cluster.pass(TIMEOUT);
        cluster
    }

    /// Nothing runs yet but the client.
    pub fn empty(protocol: &'static str, seats: usize) -> Self {
        let tap = Tap::default();
        Self::around(World::empty(Blueprint::new(tap.subject(protocol), seats)), tap)
    }

    fn around(mut world: World, tap: Tap) -> Self {
        let is_ordered = world.subject().is_ordered();
        Self { client: world.start_client(), world, tap, is_ordered, load: None }
    }

    /// Heals the network, and checks that all replicas agree and that no promise was broken.
    #[track_caller]
    pub fn check_convergence_and_safety(mut self) {
        self.heal();
        self.check_convergence().unwrap();
        self.check_safety().unwrap();
    }
}

/// Letting time pass, under load if there is any.
impl Cluster {
    #[track_caller]
    pub fn until(&mut self, what: &str, condition: impl FnMut(&mut Self) -> bool) {
        self.step_until(STEP, what, condition);
    }

    /// Like [`Cluster::until`] but cheaper, as it looks less often.
    #[track_caller]
    pub fn eventually(&mut self, what: &str, condition: impl FnMut(&mut Self) -> bool) {
        self.step_until(STRIDE, what, condition);
    }

    #[track_caller]
    fn step_until(
        &mut self,
        step: Duration,
        what: &str,
        mut condition: impl FnMut(&mut Self) -> bool,
    ) {
        let end = self.now() + PATIENCE;
        while !condition(self) {
            assert!(self.now() < end, "never happened: {what}");
            if let Some(load) = &mut self.load {
                load.step(&mut self.world);
            }
            self.run_for(step);
        }
    }

    pub fn pass(&mut self, time: Duration) {
        let end = self.now() + time;
        self.until("time passes", |cluster| cluster.now() >= end);
    }

    #[track_caller]
    pub fn until_healthy(&mut self) {
        self.eventually("every seat is healthy", |cluster| cluster.is_healthy());
    }

    #[track_caller]
    pub fn until_member(&mut self, host: HostId) {
        self.until("it holds its seat", |cluster| cluster.state(host) == Some(NodeState::Member));
    }

    /// Stops when a replica that had no keys has taken some chunks of the data, and lacks others.
    #[track_caller]
    pub fn until_mid_transfer(&mut self, host: HostId) {
        let keys = |cluster: &Self, host| Some(cluster.member(host)?.report?.keys);
        self.until("a transfer begins", |cluster| keys(cluster, host) > Some(0));
        let whole = self.replicas().into_iter().filter_map(|donor| keys(self, donor)).max();
        assert!(keys(self, host) < whole);
        assert!(!self.is_ordered || self.count(host, "transfer_chunks") > 0);
    }

    pub fn start_load(&mut self) {
        self.load = Some(Load::new(self.client));
        self.until_written(10);
    }

    #[track_caller]
    pub fn until_written(&mut self, more: usize) {
        let wanted = self.load().written + more;
        self.until("writes are acknowledged", |cluster| cluster.load().written >= wanted);
    }

    /// Only a protocol without a client table may leave the outcome of a write unknown.
    #[track_caller]
    pub fn assert_load_was_served(&self) {
        assert_eq!(self.load().failed, 0);
        assert!(!self.is_ordered || self.load().unknown == 0);
    }

    pub fn load(&self) -> &Load {
        self.load.as_ref().expect("load was started")
    }
}

/// Acting.
impl Cluster {
    /// Makes a call as the cluster's own client.
    pub fn ask(&mut self, key: u64, call: Call) -> Answer {
        self.world.call(self.client, key, call)
    }

    #[track_caller]
    pub fn put(&mut self, key: u64, value: i64) {
        self.write(self.client, key, Call::Put(value));
    }

    /// Without a client table it falls to the application to repeat a write that is in doubt.
    #[track_caller]
    fn write(&mut self, client: HostId, key: u64, call: Call) {
        let attempts = if self.is_ordered { 1 } else { SEATS_MAX };
        let mut answers = (0..attempts).map(|_| self.call(client, key, call));
        assert_eq!(answers.find(|&answer| answer != Answer::Unknown), Some(Answer::Done));
    }

    #[track_caller]
    pub fn assert_holds(&mut self, key: u64, value: i64) {
        assert_eq!(self.ask(key, Call::Get), Answer::Value(Some(value)));
    }

    /// Gives each key its own number as value. These values, and all later ones, are padded.
    pub fn fill(&mut self, keys: Range<u64>, padding_bytes: usize) {
        self.shape_requests(10 * TIMEOUT, padding_bytes);
        keys.for_each(|key| self.put(key, key as i64));
    }

    /// Fills keys until a copy takes several steps: ABD's are of 512 keys whatever the limits say.
    pub fn fill_many_chunks(&mut self, keys: u64, padding_bytes: usize) {
        self.fill(1..if self.is_ordered { keys } else { 1100 }, padding_bytes);
    }

    /// Makes a change as the cluster's own client, while the load goes on.
    pub fn amend(&mut self, change: Change) -> Result<(), Failure> {
        let ticket = self.world.begin_change(self.client, change).expect("the client has room");
        self.until("the change returns", |cluster| cluster.outcome(ticket).is_some());
        self.wait(ticket).map(drop)
    }

    /// Adds a seat and starts its replica.
    #[track_caller]
    pub fn add_seat(&mut self, seat: usize) -> HostId {
        let change = Change::AddSeat(self.seat(seat));
        self.amend(change).unwrap();
        self.start_replica(seat)
    }

    /// The change that removes a running replica's seat.
    pub fn removal(&self, host: HostId) -> Change {
        Change::RemoveSeat(self.view(host).witness)
    }

    /// Kills a replica and starts another on its seat.
    pub fn restart(&mut self, host: HostId) -> HostId {
        let seat = self.seat_of(host).expect("it runs");
        self.kill(host);
        self.start_replica(seat)
    }

    /// Cuts `side` off from every other process.
    pub fn isolate(&mut self, side: &[HostId]) {
        let mut rest = self.processes();
        rest.retain(|host| !side.contains(host));
        self.partition(side, &rest);
    }

    /// Leaves a client only one replica to talk to, and opens its session there.
    pub fn pin(&mut self, client: HostId, replica: HostId) {
        let others = self.others(replica);
        self.partition(&[client], &others);
        self.write(client, u64::MAX, Call::Delete);
    }

    /// Starts a client that may do everything, but reaches only one replica.
    pub fn client_at(&mut self, replica: HostId) -> HostId {
        let client = self.start_client();
        self.pin(client, replica);
        client
    }
}

/// Looking.
impl Cluster {
    /// Where writes start. Without such a role, that is the replica that took the last one.
    #[track_caller]
    pub fn leader_among(&self, replicas: &[HostId]) -> HostId {
        let serving = || replicas.iter().copied().filter(|&host| self.is_serving(host));
        let leads = |&host: &HostId| {
            self.member(host).is_some_and(|member| ["leader", "head"].contains(&&*member.role))
        };
        let coordinates = |&host: &HostId| self.is(host, self.tap.seen().coordinator);
        let leader = serving().find(leads).or_else(|| serving().find(coordinates));
        leader.or_else(|| serving().next()).expect("a replica serves")
    }

    /// The leader of the council, which decrees lineups.
    #[track_caller]
    pub fn arbiter(&self) -> HostId {
        let is_arbiter = |&host: &HostId| self.is(host, self.tap.seen().arbiter);
        self.replicas().into_iter().find(is_arbiter).expect("it runs")
    }

    fn is(&self, host: HostId, incarnation: Option<Incarnation>) -> bool {
        self.node(host).is_some_and(|node| node.incarnation() == incarnation)
    }

    #[track_caller]
    pub fn role(&self, host: HostId) -> String {
        self.member(host).expect("it is in its own roster").role
    }

    /// The leader, then all other replicas.
    #[track_caller]
    pub fn cast<const SEATS: usize>(&self) -> [HostId; SEATS] {
        let leader = self.leader_among(&self.replicas());
        [vec![leader], self.others(leader)].concat().try_into().expect("one replica a seat")
    }

    pub fn others(&self, replica: HostId) -> Vec<HostId> {
        self.replicas().into_iter().filter(|&host| host != replica).collect()
    }

    pub fn state(&self, host: HostId) -> Option<NodeState> {
        self.node(host).map(|node| node.state().clone())
    }

    pub fn is_serving(&self, host: HostId) -> bool {
        self.node(host).and_then(|node| node.status()).is_some_and(|status| status.serving)
    }

    /// The cluster as one replica sees it.
    #[track_caller]
    pub fn view(&self, host: HostId) -> Status {
        self.node(host).and_then(|node| node.status()).expect("it has a seat")
    }

    /// The names of the seats that one replica knows.
    pub fn seats(&self, host: HostId) -> Vec<String> {
        self.view(host).members.iter().map(|member| member.seat.to_string()).collect()
    }

    #[track_caller]
    pub fn report(&self, host: HostId) -> Report {
        self.member(host).and_then(|member| member.report).expect("it is in its own roster")
    }

    /// One replica's counter.
    pub fn count(&self, host: HostId, name: &str) -> u64 {
        let Some(counters) = self.node(host).and_then(|node| node.counters()) else { return 0 };
        counters.iter().find(|&(known, _)| known == name).expect("there is such a counter").1
    }

    /// A counter, summed over all replicas that ever ran.
    pub fn total(&self, name: &str) -> u64 {
        self.marks()[name]
    }
}

impl Deref for Cluster {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl DerefMut for Cluster {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.world
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let trace = self.trace();
            eprintln!("{}", trace[trace.len().saturating_sub(TRACE_LINES)..].join("\n"));
            eprintln!("{:?}", self.tap.seen());
            for host in self.replicas() {
                eprintln!("{host:?} is {:?}: {:?}", self.state(host), self.member(host));
            }
        }
    }
}
