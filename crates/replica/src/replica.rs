//! A replica that has a seat: routes each message to the part that handles it.

mod administration;
mod clients;
mod durability;
mod expiry;
mod greeting;
mod membership;
mod mesh;
mod reads;
mod requests;
mod status;

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_journal::Journal;
use recipe_protocols::{Order, Position, Protocol, Raft};
use recipe_shield::{Binding, Entropy, Event, Keys, LinkError, LinkId, Links};
use recipe_trust::{Anchor, Holder, Name, Passport, Refusal};
use recipe_wire::frame::Messages;
use recipe_wire::{Incarnation, Verified};

use self::clients::{Clients, DataWaiter};
use self::durability::Keeping;
pub use self::expiry::Calendar;
use self::expiry::Expiry;
use self::membership::{CouncilWaiter, Membership};
use self::mesh::Dialling;
use self::reads::Reads;
use crate::authority::{Authority, Candidate};
use crate::counters::Count;
use crate::group::Group;
use crate::peers::{Peers, Surroundings, channel};
use crate::roster::Roster;
use crate::service::Service;
use crate::{Counters, Limits, NodeState, Setup};

/// How much host memory is checked with each pulse: about 1.3 MB a second by default.
const SCRUB_BYTES: usize = 128 << 10;

/// A verified welcome, and what was launched for it.
pub struct Admission {
    pub keys: Keys,
    pub entropy: Entropy,
    pub anchor: Anchor,
    pub authority: Authority,
    pub passport: Passport,
    pub holder: Holder,
    pub roster: Roster,
    pub position: Position,
    pub setup: Setup,
    pub protocol: Box<dyn Protocol>,
    pub service: Service,
    pub calendar: Calendar,
}

/// Who is at the other end of a link. A link without one is ignored until it ends.
enum Contact {
    /// Dialled this replica, and owes a hello.
    Stranger(Binding),
    /// Was dialled for a seat, and owes an opening once the handshake is done.
    Dialled(Name, Option<Binding>),
    /// Has this replica's hello, and owes a verdict.
    Greeted(Holder),
    /// Passed attestation, and waits for the council.
    Applicant(Candidate),
    Peer(Incarnation),
    Client,
}

pub struct Replica {
    keys: Keys,
    entropy: Entropy,
    anchor: Anchor,
    authority: Authority,
    passport: Passport,
    me: Holder,
    timeout: Duration,
    limits: Limits,
    council: Group<Roster, CouncilWaiter>,
    data: Group<Service, DataWaiter>,
    contacts: BTreeMap<LinkId, Contact>,
    peers: Peers,
    dialling: BTreeMap<Name, Dialling>,
    clients: Clients,
    reads: Reads,
    keeping: Keeping,
    expiry: Expiry,
    membership: Membership,
    counters: Counters,
    messages: Messages,
    pulsed: Duration,
}

/// Borrows the fields that make a [`Surroundings`], and leaves the others free.
macro_rules! around {
    ($replica:ident, $now:ident, $links:ident) => {
        &mut $crate::peers::Surroundings {
            now: $now,
            links: &mut *$links,
            peers: &$replica.peers,
            counters: &mut $replica.counters,
        }
    };
}
use around;

impl Replica {
    pub fn new(admission: Admission, journal: Option<Journal>, limits: Limits) -> Self {
        let Admission {
            keys,
            entropy,
            anchor,
            authority,
            passport,
            holder,
            roster,
            position,
            setup,
            protocol,
            service,
            calendar,
        } = admission;
        let council_setup =
            Setup::new(setup.me, setup.founders.clone(), setup.timeout, limits.log_bytes_max / 16);
        let council = Box::new(Raft::new(council_setup).eager());
        let drift_percent = authority.grant.charter.lease_drift_percent;
        let mut data =
            Group::new(protocol, service, Position::default(), channel::DATA, &setup, limits)
                .with_leases(setup.lease_term, drift_percent);
        if let Some(journal) = journal {
            data.keep_on(journal);
        }
        let is_newcomer = setup.founders.is_empty() && authority.grant.generation > 0;
        if is_newcomer && data.outlook().order == Order::Total {
            data.start_with_a_copy();
        }
        Self {
            keys,
            entropy,
            anchor,
            authority,
            passport,
            me: holder,
            timeout: setup.timeout,
            council: Group::new(council, roster, position, channel::COUNCIL, &setup, limits),
            data,
            limits,
            contacts: BTreeMap::new(),
            peers: Peers::new(),
            dialling: BTreeMap::new(),
            clients: Clients::default(),
            reads: Reads::default(),
            keeping: Keeping::default(),
            expiry: Expiry::new(calendar),
            membership: Membership::default(),
            counters: Counters::default(),
            messages: Messages::default(),
            pulsed: Duration::ZERO,
        }
    }

    pub fn incarnation(&self) -> Incarnation {
        self.me.incarnation
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn state(&self) -> NodeState {
        self.membership.state.clone()
    }

    fn roster(&self) -> &Roster {
        self.council.state()
    }

    pub fn turn(&mut self, now: Duration, links: &mut Links) -> Duration {
        self.keeping.now = now;
        self.follow_roster(now, links);
        self.check_leased(now, links);
        while let Some(event) = links.next_event(now) {
            self.on_event(now, event, links);
        }
        let pulse_interval = self.timeout / 3;
        if now.abs_diff(self.pulsed) >= pulse_interval {
            self.pulsed = now;
            self.counters.set(Count::DatagramsRefused, links.refused_datagrams());
            self.pulse(now, links);
            self.tend_membership(now, links);
            self.data.inspect(&mut self.counters, |service| service.machine.scrub(SCRUB_BYTES));
        }
        let mut deadline = (self.pulsed + pulse_interval).min(self.dial_peers(now, links));

        deadline = deadline.min(self.council.turn(around!(self, now, links)));
        self.follow_roster(now, links);
        while let Some((waiter, outcome)) = self.council.next_outcome() {
            self.on_council_outcome(now, waiter, outcome, links);
            deadline = now;
        }
        self.data.petition().is_arbiter =
            self.council.outlook().writes == Some(self.me.incarnation);
        deadline = deadline.min(self.data.turn(around!(self, now, links)));
        if self.hear_petition(now, links) | self.read_leased(now, links) {
            deadline = now;
        }
        self.announce(links);
        self.tend_disk(now, links);
        while let Some((waiter, outcome)) = self.data.next_outcome() {
            self.on_data_outcome(now, waiter, outcome, links);
        }
        self.finish_leaving(now);
        deadline.min(self.report_time(now, links))
    }

    fn on_event(&mut self, now: Duration, event: Event, links: &mut Links) {
        match event {
            Event::Up(link, binding) => self.on_up(link, binding, links),
            Event::Readable(link) => {
                let mut messages = std::mem::take(&mut self.messages);
                links.read(link, &mut messages);
                for message in messages.iter() {
                    if let Err(refusal) = self.on_message(now, link, message, links) {
                        self.refuse(now, link, &refusal, links);
                    }
                }
                self.messages = messages;
            }
            Event::Drained(link) => self.resume_reads(link, links),
            Event::Down(link, error) => {
                if let LinkError::Frame(_) | LinkError::Version(_) = error {
                    tracing::warn!("dropped a link: {error}");
                }
                self.counters.add_link_error(error);
                self.forget(now, link, links);
            }
        }
    }

    fn on_message(
        &mut self,
        now: Duration,
        link: LinkId,
        message: Verified<'_>,
        links: &mut Links,
    ) -> Result<(), Refusal> {
        match self.contacts.get(&link) {
            Some(&Contact::Peer(from)) => {
                self.on_peer_message(now, from, message, links).map_err(|_| Refusal::Malformed)
            }
            Some(Contact::Client) => self.on_request(now, link, &message, links),
            Some(_) => self.on_greeting(now, link, &message, links),
            None => Ok(()),
        }
    }

    /// Stops listening to a link, whether or not it has ended.
    fn forget(&mut self, now: Duration, link: LinkId, links: &mut Links) {
        match self.contacts.remove(&link) {
            Some(Contact::Peer(peer)) => {
                self.peers.remove(&peer);
                self.link_reset(now, peer, links);
            }
            Some(Contact::Client) => {
                self.clients.remove(link);
                self.reads.forget(link);
                self.keeping.forget(link);
            }
            _ => {}
        }
    }

    fn link_reset(&mut self, now: Duration, peer: Incarnation, links: &mut Links) {
        let around: &mut Surroundings<'_> = around!(self, now, links);
        self.council.link_reset(peer, around);
        self.data.link_reset(peer, around);
    }
}
