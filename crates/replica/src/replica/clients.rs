//! Checks clients' requests against their credentials, and answers them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use recipe_protocols::Order;
use recipe_session::control::Control;
use recipe_session::message::{Directory, Reply, Request, Setback};
use recipe_shield::{Digest, LinkId, Links};
use recipe_trust::{Access, Credential, Name, Refusal};
use recipe_wire::{Incarnation, decode, encode};

use super::membership::CouncilWaiter;
use super::{Replica, around};
use crate::NodeState;
use crate::counters::Count;
use crate::group::Outcome;
use crate::roster::Motion;
use crate::service::{self, Command};

/// How many bytes of confirmed reads may wait, in all, for clients to take earlier replies.
const PARKED_BYTES_MAX: usize = 16 << 20;

/// Where a reply goes.
#[derive(Clone, Copy)]
pub struct Caller {
    link: LinkId,
    id: u64,
}

impl Caller {
    fn answer(self, index: u64, body: &[u8], links: &mut Links) {
        links.send(self.link, |out| Reply::Answer(self.id, index, body).encode(out));
    }

    pub fn fail(self, setback: Setback, links: &mut Links) {
        links.send(self.link, |out| Reply::Setback(self.id, setback).encode(out));
    }
}

pub enum DataWaiter {
    Write(Caller),
    Read(Caller, Vec<u8>),
    /// A request that the protocol answers itself.
    Coordinated(Caller),
    /// An administrator whose change the council has made.
    Fence(Caller),
    /// This shadow's check that its data is current.
    CatchUp,
}

struct Client {
    credential: Credential,
    /// Stands for the credential in the client table.
    digest: Digest,
    parked: VecDeque<(Caller, Vec<u8>)>,
}

fn parked_bytes(query: &[u8]) -> usize {
    query.len() + 64
}

#[derive(Default)]
pub struct Clients {
    clients: BTreeMap<LinkId, Client>,
    parked_bytes: usize,
    directory: Directory,
    /// The epoch, and the replicas for writes and reads, that the directory was made from.
    announced: (u64, Option<Incarnation>, Option<Incarnation>),
    /// The last replica known to take writes.
    leader: Option<Incarnation>,
}

impl Clients {
    pub fn add(&mut self, link: LinkId, credential: Credential, links: &mut Links) {
        let digest = Digest::of("recipe client", &encode(&credential));
        self.clients.insert(link, Client { credential, digest, parked: VecDeque::new() });
        links.send(link, |out| Reply::Directory(self.directory.clone()).encode(out));
    }

    pub fn name_of(&self, caller: Caller) -> Option<Name> {
        self.clients.get(&caller.link).map(|client| client.credential.name.clone())
    }

    pub fn remove(&mut self, link: LinkId) {
        for (_, query) in self.clients.remove(&link).into_iter().flat_map(|client| client.parked) {
            self.parked_bytes -= parked_bytes(&query);
        }
    }
}

impl Replica {
    pub(super) fn on_request(
        &mut self,
        now: Duration,
        link: LinkId,
        message: &[u8],
        links: &mut Links,
    ) -> Result<(), Refusal> {
        let (id, request) = Request::decode(message).map_err(|_| Refusal::Malformed)?;
        let caller = Caller { link, id };
        if let Err(setback) = self.take_request(now, caller, request, links) {
            self.fail(caller, setback, links);
        }
        Ok(())
    }

    fn take_request(
        &mut self,
        now: Duration,
        caller: Caller,
        request: Request<'_>,
        links: &mut Links,
    ) -> Result<(), Setback> {
        let control = match request {
            Request::Control(body) => {
                Some(decode(body).map_err(|_| Setback::Refused(Refusal::Malformed))?)
            }
            _ => None,
        };
        let access = match (request, &control) {
            (Request::Read(_) | Request::SequentialRead(..), _) | (_, Some(Control::Status)) => {
                Access::Read
            }
            (Request::Write(..) | Request::Retry(..) | Request::Open, _) => Access::Write,
            (Request::Control(_), _) => Access::Admin,
        };
        self.authorise(caller.link, access)?;
        if self.membership.state != NodeState::Member {
            return Err(Setback::Declined(Refusal::Busy));
        }
        match control {
            Some(Control::Status) => {
                caller.answer(0, &encode(&self.status(now, links)), links);
                return Ok(());
            }
            Some(Control::Change { id, change }) => {
                return self.on_change(now, caller, id, change, links);
            }
            None => {}
        }
        let outlook = self.data.outlook();
        if let (Request::SequentialRead(index, query), Order::Total) = (request, outlook.order)
            && outlook.is_active
            && index <= self.data.position().index
        {
            self.read(caller, query.to_vec(), links);
            return Ok(());
        }
        if (if access == Access::Read { outlook.reads } else { outlook.writes }).is_none() {
            return Err(Setback::Declined(self.no_quorum(now, links)));
        }
        match outlook.order {
            Order::Total => self.order(now, caller, request, links),
            Order::PerKey => return self.coordinate(now, caller, request, links),
        }
        Ok(())
    }

    fn order(&mut self, now: Duration, caller: Caller, request: Request<'_>, links: &mut Links) {
        let Client { credential, digest, .. } = &self.clients.clients[&caller.link];
        let (client, epoch) = (*digest, self.council.state().epoch);
        let command = match request {
            Request::Read(query) | Request::SequentialRead(_, query) => {
                return self.data.read(now, DataWaiter::Read(caller, query.to_vec()), query.len());
            }
            Request::Write(serial, body) | Request::Retry(serial, body) => {
                Command::Write { client, epoch, serial, scope: &credential.prefix, body }
            }
            Request::Open | Request::Control(_) => Command::Open { client, epoch },
        };
        self.data
            .write(DataWaiter::Write(caller), around!(self, now, links), |out| command.encode(out));
    }

    /// Without a client table a session means nothing, and no write is attempted twice.
    fn coordinate(
        &mut self,
        now: Duration,
        caller: Caller,
        request: Request<'_>,
        links: &mut Links,
    ) -> Result<(), Setback> {
        let (is_write, body) = match request {
            _ if links.is_congested(caller.link) => return Err(Setback::Declined(Refusal::Busy)),
            Request::Read(query) | Request::SequentialRead(_, query) => (false, query),
            Request::Write(_, command) => (true, command),
            Request::Retry(..) => return Err(Setback::Refused(Refusal::NoRetry)),
            Request::Open | Request::Control(_) => {
                caller.answer(0, &[0], links);
                return Ok(());
            }
        };
        let scope = &self.clients.clients[&caller.link].credential.prefix;
        let request = recipe_protocols::Request { is_write, body, scope };
        self.data.coordinate(DataWaiter::Coordinated(caller), request, around!(self, now, links));
        Ok(())
    }

    fn authorise(&self, link: LinkId, access: Access) -> Result<(), Setback> {
        let credential = &self.clients.clients.get(&link).ok_or(Setback::Interrupted)?.credential;
        if self.roster().has_revoked(&credential.name) {
            Err(Setback::Refused(Refusal::Revoked(credential.name.clone())))
        } else if credential.access < access {
            Err(Setback::Refused(Refusal::Forbidden(credential.name.clone())))
        } else {
            Ok(())
        }
    }

    fn fail(&mut self, caller: Caller, setback: Setback, links: &mut Links) {
        if let Setback::Declined(_) = setback {
            self.counters.add(Count::RequestsDeclined);
        }
        caller.fail(setback, links);
    }

    pub(super) fn on_data_outcome(
        &mut self,
        now: Duration,
        waiter: DataWaiter,
        outcome: Outcome,
        links: &mut Links,
    ) {
        match (waiter, outcome) {
            (DataWaiter::CatchUp, Outcome::Confirmed) => {
                self.propose(
                    now,
                    CouncilWaiter::Errand,
                    &Motion::Promote(self.me.incarnation),
                    links,
                );
            }
            (DataWaiter::CatchUp, _) => self.membership.has_errand = false,
            (DataWaiter::Write(caller) | DataWaiter::Fence(caller), Outcome::Applied(reply)) => {
                match service::answer(&reply) {
                    Ok(body) => caller.answer(self.data.position().index, body, links),
                    Err(setback) => self.fail(caller, setback, links),
                }
            }
            (DataWaiter::Coordinated(caller), Outcome::Applied(reply)) => {
                caller.answer(0, &reply, links)
            }
            (DataWaiter::Fence(caller), Outcome::Confirmed) => caller.answer(0, &[], links),
            (DataWaiter::Read(caller, query), Outcome::Confirmed) => {
                self.read(caller, query, links)
            }
            (
                DataWaiter::Write(caller)
                | DataWaiter::Read(caller, _)
                | DataWaiter::Coordinated(caller),
                Outcome::Failed(setback),
            ) => {
                self.fail(caller, setback, links);
            }
            // The roster has changed, so whatever went wrong, the request has had an effect.
            (
                DataWaiter::Fence(caller)
                | DataWaiter::Write(caller)
                | DataWaiter::Read(caller, _)
                | DataWaiter::Coordinated(caller),
                _,
            ) => {
                caller.fail(Setback::Stalled, links);
            }
        }
    }

    /// Answers a confirmed read, or parks it while its client has not taken earlier replies.
    fn read(&mut self, caller: Caller, query: Vec<u8>, links: &mut Links) {
        let busy = Setback::Declined(Refusal::Busy);
        if let Err(setback) = self.authorise(caller.link, Access::Read) {
            return self.fail(caller, setback, links);
        }
        let is_fenced = self.roster().epoch < self.data.state().fence;
        let client = self.clients.clients.get_mut(&caller.link).expect("it was just authorised");
        if is_fenced || !self.data.is_whole() {
            self.fail(caller, busy, links);
        } else if !links.is_congested(caller.link) {
            links.send(caller.link, |out| {
                let start = out.len();
                Reply::Answer(caller.id, self.data.position().index, &[]).encode(out);
                let scope = &client.credential.prefix;
                if self
                    .data
                    .inspect(&mut self.counters, |service| {
                        service.machine.query(&query, scope, out)
                    })
                    .is_none()
                {
                    out.truncate(start);
                    Reply::Setback(caller.id, busy).encode(out);
                }
            });
        } else if self.clients.parked_bytes < PARKED_BYTES_MAX {
            self.clients.parked_bytes += parked_bytes(&query);
            client.parked.push_back((caller, query));
        } else {
            self.fail(caller, busy, links);
        }
    }

    pub(super) fn resume_reads(&mut self, link: LinkId, links: &mut Links) {
        while !links.is_congested(link)
            && let Some((caller, query)) =
                self.clients.clients.get_mut(&link).and_then(|client| client.parked.pop_front())
        {
            self.clients.parked_bytes -= parked_bytes(&query);
            self.read(caller, query, links);
        }
    }

    /// Sends every client the directory, if it has changed.
    pub(super) fn announce(&mut self, links: &mut Links) {
        let (roster, outlook) = (self.council.state(), self.data.outlook());
        let news = (roster.epoch, outlook.writes, outlook.reads);
        if std::mem::replace(&mut self.clients.announced, news) == news {
            return;
        }
        if let Some(leader) = outlook.writes.filter(|&leader| self.clients.leader != Some(leader)) {
            tracing::info!("incarnation {leader} takes writes");
            self.clients.leader = Some(leader);
            self.counters.add(Count::LeaderChanges);
        }
        let address = |wanted| {
            roster
                .members()
                .find(|&(member, _)| Some(member) == wanted)
                .map(|(_, seat)| seat.address.clone())
        };
        self.clients.directory = Directory {
            epoch: roster.epoch,
            seats: roster.places.iter().map(|place| place.seat.address.clone()).collect(),
            writes: address(outlook.writes),
            reads: address(outlook.reads),
        };
        let directory = Reply::Directory(self.clients.directory.clone());
        for &link in self.clients.clients.keys() {
            links.send(link, |out| directory.encode(out));
        }
    }
}
