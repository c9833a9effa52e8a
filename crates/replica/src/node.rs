//! One incarnation, from boot to its end.

use std::time::Duration;

use recipe_attest::Attester;
use recipe_protocols::{Order, Protocol, Setup};
use recipe_shield::{Entropy, Keys, Links, Party, Secret};
use recipe_store::StateMachine;
use recipe_trust::{Address, Anchor, Charter, Name, Refusal, Subject};
use recipe_wire::Incarnation;

use crate::Counters;
use crate::applicant::Applicant;
use crate::authority::{Authority, Welcome};
use crate::group::granter_term;
use crate::replica::{Admission, Replica};

/// What a host tells a replica. None of it is trusted: a lie only keeps the replica out.
#[derive(Clone, Debug)]
pub struct NodeConfig {
    /// The cluster to join.
    pub anchor: Anchor,
    /// The seat to take.
    pub seat: Name,
    /// The seat's token.
    pub token: Secret,
    /// Where to look for the CAS and for running replicas.
    pub contacts: Vec<Address>,
}

/// What a replica replicates, and how.
pub struct Engine {
    /// Orders the writes.
    pub protocol: Box<dyn Protocol>,
    /// Applies them.
    pub machine: Box<dyn StateMachine>,
}

/// Sizes that the simulator shrinks to make rare paths common. All replicas need the same.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// See [`Setup::log_bytes_max`].
    pub log_bytes_max: usize,
    /// How many sessions the client table holds.
    pub sessions_max: usize,
    /// The size of a transfer's chunks while nothing is written.
    pub chunk_bytes: usize,
    /// How many bytes of requests may wait for a quorum.
    pub pending_bytes_max: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            log_bytes_max: 48 << 20,
            sessions_max: 16_384,
            chunk_bytes: 256 << 10,
            pending_bytes_max: 16 << 20,
        }
    }
}

/// Where a node is in its life. The last four are final.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NodeState {
    /// Not yet attested.
    Joining,
    /// Attested, and catching up without a vote.
    Shadow,
    /// Holds its seat.
    Member,
    /// Its token or evidence was refused.
    Refused(Refusal),
    /// Another incarnation has its seat, or the seat is gone.
    Retired,
    /// It stopped as [`Node::leave`] asked.
    Left,
    /// It cannot run on this host.
    Failed(String),
}

type Launch = Box<dyn FnOnce(&Charter, Setup, &mut Entropy) -> Result<Engine, String>>;

enum Phase {
    Joining(Box<Applicant>, Launch),
    Seated(Box<Replica>),
    Over,
}

/// A replica that makes its boot key, gets attested, catches up and serves.
pub struct Node {
    links: Links,
    keys: Keys,
    entropy: Entropy,
    limits: Limits,
    phase: Phase,
    state: NodeState,
    /// The time of the last turn.
    now: Duration,
}

impl Node {
    /// Boots. `launch` is called once, with the owner's charter, when the node is admitted.
    pub fn new(
        config: NodeConfig,
        attester: Box<dyn Attester>,
        mut entropy: Entropy,
        launch: impl FnOnce(&Charter, Setup, &mut Entropy) -> Result<Engine, String> + 'static,
    ) -> Self {
        let keys = Keys::new(&entropy.secret());
        let applicant = Applicant::new(config, attester, keys.verify_key());
        let mut links = Links::new(keys.clone(), entropy.fork());
        // Whoever dials a replica that has no passport yet tries again later.
        links.set_listening(false);
        Self {
            keys,
            links,
            entropy,
            limits: Limits::default(),
            phase: Phase::Joining(Box::new(applicant), Box::new(launch)),
            state: NodeState::Joining,
            now: Duration::ZERO,
        }
    }

    /// Replaces the default limits, before the first turn.
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Where the node is in its life.
    pub fn state(&self) -> &NodeState {
        &self.state
    }

    /// Passes on any leadership, then reaches [`NodeState::Left`].
    pub fn leave(&mut self) {
        match &mut self.phase {
            Phase::Joining(..) => self.end(NodeState::Left),
            Phase::Seated(replica) => replica.leave(self.now),
            Phase::Over => {}
        }
    }

    /// The node's number, while it has a seat.
    pub fn incarnation(&self) -> Option<Incarnation> {
        self.replica().map(Replica::incarnation)
    }

    /// What the node has counted, while it has a seat.
    pub fn counters(&self) -> Option<&Counters> {
        self.replica().map(Replica::counters)
    }

    /// The cluster as this node sees it, while it has a seat.
    pub fn status(&self) -> Option<recipe_session::control::Status> {
        self.replica().map(|replica| replica.status(self.now, &self.links))
    }

    fn replica(&self) -> Option<&Replica> {
        if let Phase::Seated(replica) = &self.phase { Some(replica) } else { None }
    }

    /// Drops the replica, and with it the cluster's secrets.
    fn end(&mut self, state: NodeState) {
        (self.phase, self.state) = (Phase::Over, state);
    }

    fn seat(
        &mut self,
        anchor: Anchor,
        welcome: Welcome,
        launch: Launch,
    ) -> Result<Replica, NodeState> {
        let Welcome { passport, authority, roster, position } = welcome;
        let foreign = || NodeState::Refused(Refusal::ForeignCluster);
        let Ok((grant, Subject::Replica(holder))) =
            anchor.verify_passport(&passport, self.keys.link_key())
        else {
            return Err(foreign());
        };
        let authority =
            Authority::new(authority, passport.grant.clone(), grant).ok_or_else(foreign)?;
        let charter = &authority.grant.charter;
        let founders = crate::roster::Roster::founding(charter).view().voters;
        let founders = if founders.contains(&holder.incarnation) { founders } else { Vec::new() };
        let mut setup = Setup::new(
            holder.incarnation,
            founders,
            charter.election_timeout(),
            self.limits.log_bytes_max,
        );
        setup.undecided_bytes_max = 2 * self.limits.pending_bytes_max;
        setup.lease_term = granter_term(setup.timeout, charter.lease_drift_percent);
        let mut engine =
            launch(charter, setup.clone(), &mut self.entropy).map_err(NodeState::Failed)?;
        if engine.protocol.outlook().order == Order::PerKey && engine.machine.registers().is_none()
        {
            return Err(NodeState::Failed(format!(
                "{} replicates only keys and values",
                charter.protocol
            )));
        }
        tracing::info!("seat {} admitted as incarnation {}", holder.seat, holder.incarnation);
        self.links.set_listening(true);
        let (keys, entropy) = (self.keys.clone(), self.entropy.fork());
        let admission =
            Admission { keys, entropy, anchor, authority, passport, holder, roster, position };
        Ok(Replica::new(admission, setup, engine, self.limits))
    }

    fn join(&mut self) -> Result<(), NodeState> {
        let Phase::Joining(applicant, _) = &mut self.phase else { return Ok(()) };
        if let Some(welcome) = applicant.turn(self.now, &mut self.links)?
            && let Phase::Joining(applicant, launch) =
                std::mem::replace(&mut self.phase, Phase::Over)
        {
            self.phase =
                Phase::Seated(Box::new(self.seat(applicant.config.anchor, welcome, launch)?));
        }
        Ok(())
    }
}

impl Party for Node {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        self.now = now;
        if let Err(state) = self.join() {
            self.end(state);
        }
        match &mut self.phase {
            Phase::Joining(applicant, _) => applicant.deadline(self.now),
            Phase::Seated(replica) => {
                let deadline = replica.turn(self.now, &mut self.links);
                match replica.state() {
                    state @ (NodeState::Shadow | NodeState::Member) => self.state = state,
                    state => self.end(state),
                }
                deadline
            }
            Phase::Over => {
                while self.links.next_event(self.now).is_some() {}
                self.now + Duration::from_secs(1)
            }
        }
    }
}
