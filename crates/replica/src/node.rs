//! One incarnation, from boot to its end.

use std::time::Duration;

use recipe_attest::Attester;
use recipe_journal::{Disk, Journal, Origin, Sizes, Vault};
use recipe_protocols::{Order, Protocol, Setup};
use recipe_shield::{Entropy, Keys, LinkId, Links, Party, Protection, Secret, Standing};
use recipe_store::StateMachine;
use recipe_trust::{Address, Anchor, Charter, Durability, Name, Refusal, Subject};
use recipe_wire::Incarnation;

use crate::Counters;
use crate::applicant::Applicant;
use crate::authority::{Authority, Welcome};
use crate::group::granter_term;
use crate::recovery::Heir;
use crate::replica::{Admission, Calendar, Replica};
use crate::service::Service;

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
    /// Those of the files on disk.
    pub journal: Sizes,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            log_bytes_max: 48 << 20,
            sessions_max: 16_384,
            chunk_bytes: 256 << 10,
            pending_bytes_max: 16 << 20,
            journal: Sizes::default(),
        }
    }
}

/// Where a node is in its life. The last four are final.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NodeState {
    /// Not yet attested, or rebuilding the state for a recovery.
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
    Recovering(Box<Heir>, Box<Admission>),
    Seated(Box<Replica>),
    Over,
}

/// A replica that makes its boot key, gets attested, catches up and serves.
pub struct Node {
    links: Links,
    keys: Keys,
    entropy: Entropy,
    limits: Limits,
    disk: Option<Box<dyn Disk>>,
    calendar: Option<Calendar>,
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
            disk: None,
            calendar: None,
            phase: Phase::Joining(Box::new(applicant), Box::new(launch)),
            state: NodeState::Joining,
            now: Duration::ZERO,
        }
    }

    /// Replaces the default limits, before the first turn.
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Gives the node its seat's disk, which it uses if the charter says so.
    pub fn with_disk(self, disk: Box<dyn Disk>) -> Self {
        Self { disk: Some(disk), ..self }
    }

    /// Gives the node its host's Unix milliseconds, given a turn's time. Without them it helps no
    /// key to expire.
    pub fn with_calendar(self, calendar: impl Fn(Duration) -> u64 + 'static) -> Self {
        Self { calendar: Some(Box::new(calendar)), ..self }
    }

    /// Where the node is in its life.
    pub fn state(&self) -> &NodeState {
        &self.state
    }

    /// Passes on any leadership, then reaches [`NodeState::Left`].
    pub fn leave(&mut self) {
        match &mut self.phase {
            Phase::Joining(..) | Phase::Recovering(..) => self.end(NodeState::Left),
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

    /// How far the node's disk has come, while it has a seat and uses one.
    pub fn disk(&self) -> Option<crate::DiskProgress> {
        self.replica()?.disk()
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

    fn admit(
        &mut self,
        anchor: Anchor,
        welcome: Welcome,
        launch: Launch,
    ) -> Result<Admission, NodeState> {
        let Welcome { passport, authority, disk_key, roster, position, .. } = welcome;
        let foreign = || NodeState::Refused(Refusal::ForeignCluster);
        let Ok((grant, Subject::Replica(holder))) =
            anchor.verify_passport(&passport, self.keys.link_key())
        else {
            return Err(foreign());
        };
        let authority = Authority::new(authority, passport.grant.clone(), grant, disk_key)
            .ok_or_else(foreign)?;
        let charter = &authority.grant.charter;
        let is_founder = holder.incarnation.0 <= charter.seats.len() as u64;
        let founders = if is_founder { roster.voters().collect() } else { Vec::new() };
        let mut setup = Setup::new(
            holder.incarnation,
            founders,
            charter.election_timeout(),
            self.limits.log_bytes_max,
        );
        setup.undecided_bytes_max = 2 * self.limits.pending_bytes_max;
        setup.lease_term = granter_term(setup.timeout, charter.lease_drift_percent);
        setup.is_durable = charter.durability == Durability::Sync;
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
        Ok(Admission {
            keys: self.keys.clone(),
            entropy: self.entropy.fork(),
            anchor,
            authority,
            passport,
            holder,
            roster,
            position,
            setup,
            protocol: engine.protocol,
            service: Service::new(engine.machine, self.limits.sessions_max),
            calendar: self.calendar.take().unwrap_or_else(|| Box::new(|_| 0)),
        })
    }

    /// Goes on to the seat, or with the link to a CAS that is recovering the cluster, to that.
    fn begin(&mut self, admission: Admission, cas: Option<LinkId>) -> Result<(), NodeState> {
        let Some(vault) = vault(&admission) else {
            self.seat(admission, None);
            return Ok(());
        };
        let no_disk = || {
            NodeState::Failed(
                "the cluster keeps its state on disk, and this replica has no data folder"
                    .to_owned(),
            )
        };
        let disk = self.disk.take().ok_or_else(no_disk)?;
        if let Some(cas) = cas {
            self.links.admit(self.now, cas, Standing::Replica, Protection::Confidential);
            let heir = Heir::new(admission.holder.seat.clone(), cas, vault, disk);
            self.phase = Phase::Recovering(Box::new(heir), Box::new(admission));
        } else {
            let mut journal = self.journal(&admission, vault, disk);
            journal.survey(!admission.setup.founders.is_empty());
            self.seat(admission, Some(journal));
        }
        Ok(())
    }

    fn journal(&mut self, admission: &Admission, vault: Vault, disk: Box<dyn Disk>) -> Journal {
        let charter = &admission.authority.grant.charter;
        let origin = Origin {
            seat: admission.holder.seat.clone(),
            incarnation: admission.holder.incarnation,
            protocol: charter.protocol.clone(),
            is_ordered: admission.protocol.outlook().order == Order::Total,
            capacity_bytes: charter.capacity_bytes,
        };
        Journal::new(disk, vault, origin, self.limits.journal, self.entropy.fork())
    }

    fn seat(&mut self, admission: Admission, journal: Option<Journal>) {
        self.links.set_listening(true);
        self.phase = Phase::Seated(Box::new(Replica::new(admission, journal, self.limits)));
    }

    fn join(&mut self) -> Result<(), NodeState> {
        let Phase::Joining(applicant, _) = &mut self.phase else { return Ok(()) };
        if let Some((welcome, link)) = applicant.turn(self.now, &mut self.links)?
            && let Phase::Joining(applicant, launch) =
                std::mem::replace(&mut self.phase, Phase::Over)
        {
            let cas = welcome.is_heir.then_some(link);
            let admission = self.admit(applicant.config.anchor, welcome, launch)?;
            self.begin(admission, cas)?;
        }
        Ok(())
    }

    fn recover(&mut self) -> Result<(), NodeState> {
        let Phase::Recovering(heir, admission) = &mut self.phase else { return Ok(()) };
        let outcome =
            heir.turn(self.now, &mut admission.service, &mut self.entropy, &mut self.links);
        if let Some(revoked) = outcome.map_err(NodeState::Failed)?
            && let Phase::Recovering(heir, mut admission) =
                std::mem::replace(&mut self.phase, Phase::Over)
        {
            admission.roster.revoked = revoked;
            admission.service.begin_generation(heir.vault.generation);
            let mut journal = self.journal(&admission, heir.vault, heir.disk);
            *journal.clock() = heir.clock;
            journal.inherit(heir.holdings);
            self.seat(*admission, Some(journal));
        }
        Ok(())
    }
}

fn vault(Admission { authority, anchor, .. }: &Admission) -> Option<Vault> {
    let (cluster, generation) = (anchor.cluster, authority.grant.generation);
    authority.disk_key.clone().map(|key| Vault { cluster, generation, key })
}

impl Party for Node {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        self.now = now;
        if let Err(state) = self.join().and_then(|()| self.recover()) {
            self.end(state);
        }
        match &mut self.phase {
            Phase::Joining(applicant, _) => applicant.deadline(self.now),
            Phase::Recovering(heir, _) => heir.deadline(),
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
