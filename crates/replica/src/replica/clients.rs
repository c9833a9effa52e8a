//! The clients that are linked to this replica, and what each may do.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_session::message::{Directory, Reply, Setback};
use recipe_shield::{Digest, LinkId, Links};
use recipe_trust::{Access, Credential, Name, Refusal};
use recipe_wire::{Incarnation, encode};

use super::Replica;
use crate::counters::{Count, Counters};
use crate::roster::Roster;

/// Where a reply goes.
#[derive(Clone, Copy)]
pub struct Caller {
    pub link: LinkId,
    pub id: u64,
    /// When the request was taken.
    pub taken: Duration,
    pub purpose: Purpose,
}

/// What a caller asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Read,
    Write,
    Control,
}

impl Caller {
    /// Records how long the request took, as its answer leaves.
    pub fn time(self, now: Duration, counters: &mut Counters) {
        let latency = now.saturating_sub(self.taken);
        match self.purpose {
            Purpose::Read => counters.reads.add(latency),
            Purpose::Write => counters.writes.add(latency),
            Purpose::Control => {}
        }
    }

    pub fn answer(self, index: u64, body: &[u8], links: &mut Links) {
        links.send(self.link, |out| Reply::Answer(self.id, index, body).encode(out));
    }

    pub fn fail(self, setback: Setback, links: &mut Links) {
        links.send(self.link, |out| Reply::Setback(self.id, setback).encode(out));
    }
}

pub enum DataWaiter {
    Write(Caller),
    Read(Caller, Vec<u8>),
    /// A request that the protocol answers itself, and the digest to give a receipt for.
    Coordinated(Caller, Option<Digest>),
    /// An administrator whose change the council has made.
    Fence(Caller),
    /// This shadow's check that its data is current.
    CatchUp,
    /// A read that is made only to renew the lease.
    Lease,
    /// This replica's report of the time of day.
    Time,
}

pub struct Client {
    pub credential: Credential,
    /// Stands for the credential in the client table.
    pub digest: Digest,
}

#[derive(Default)]
pub struct Clients {
    clients: BTreeMap<LinkId, Client>,
    directory: Directory,
    /// The epoch, and the replicas for writes and reads, that the directory was made from.
    announced: (u64, Option<Incarnation>, Option<Incarnation>),
    /// The last replica known to take writes.
    leader: Option<Incarnation>,
}

impl Clients {
    pub fn add(&mut self, link: LinkId, credential: Credential, links: &mut Links) {
        let digest = Digest::of("recipe client", &encode(&credential));
        self.clients.insert(link, Client { credential, digest });
        links.send(link, |out| Reply::Directory(self.directory.clone()).encode(out));
    }

    pub fn remove(&mut self, link: LinkId) {
        self.clients.remove(&link);
    }

    pub fn name_of(&self, caller: Caller) -> Option<Name> {
        self.clients.get(&caller.link).map(|client| client.credential.name.clone())
    }

    pub fn authorise(
        &self,
        link: LinkId,
        access: Access,
        roster: &Roster,
    ) -> Result<&Client, Setback> {
        let client = self.clients.get(&link).ok_or(Setback::Interrupted)?;
        let name = &client.credential.name;
        if roster.has_revoked(name) {
            Err(Setback::Refused(Refusal::Revoked(name.clone())))
        } else if client.credential.access < access {
            Err(Setback::Refused(Refusal::Forbidden(name.clone())))
        } else {
            Ok(client)
        }
    }
}

impl Replica {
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
            passport: (self.authority.grant.serial > 0).then(|| self.passport.clone()),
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
