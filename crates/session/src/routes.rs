//! A client's links: one to each seat, and the choice of which to use.

use std::time::Duration;

use recipe_shield::{Binding, LinkId, LinkKey, Links, Standing};
use recipe_trust::{Address, Anchor, Charter, Hello, Opening, Refusal, SEATS_MAX, Subject};
use recipe_wire::{decode, encode};

use crate::message::Directory;
use crate::{Identity, Kind};

const GREETING_PATIENCE_MIN: Duration = Duration::from_secs(2);
const REDIAL_MIN: Duration = Duration::from_millis(20);
const REDIAL_MAX: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    Dialled,
    AwaitingOpening(Binding),
    AwaitingVerdict,
    Ready,
}

pub struct Route {
    pub address: Address,
    pub link: Option<(LinkId, Stage)>,
    /// The seat's own word on where requests belong.
    directory: Directory,
    /// The key at the other end, and the serial of the authority that certified it.
    certified: Option<(LinkKey, u64)>,
    dialled: Duration,
    redial_after: Duration,
    /// Since when the seat has had requests without answering one that was still wanted.
    pub owing_since: Option<Duration>,
    /// Until then another seat is preferred, even if this one leads.
    avoid_until: Duration,
    /// Whether the last greeting ended in a refusal, by either end.
    pub refused: bool,
}

impl Route {
    fn new(address: Address) -> Self {
        Self {
            address,
            link: None,
            directory: Directory::default(),
            certified: None,
            dialled: Duration::ZERO,
            redial_after: Duration::ZERO,
            owing_since: None,
            avoid_until: Duration::ZERO,
            refused: false,
        }
    }

    fn ready(&self) -> Option<LinkId> {
        self.link.and_then(|(id, stage)| (stage == Stage::Ready).then_some(id))
    }
}

pub struct Routes {
    routes: Vec<Route>,
    /// The link last used for reads, for sequential reads, and for the rest.
    current: [Option<LinkId>; 3],
    epoch: u64,
    /// The newest authority heard of. An earlier one's key is in the hands of a revoked build.
    pub authority: u64,
    /// That authority's generation. Epochs and indexes start over with each.
    pub generation: u64,
    /// The cluster's election timeout, once a replica has shown the charter.
    pub timeout: Duration,
}

impl Routes {
    pub fn new(seats: &[Address]) -> Self {
        Self {
            routes: seats.iter().cloned().map(Route::new).collect(),
            current: [None; 3],
            epoch: 0,
            authority: 0,
            generation: 0,
            timeout: Duration::from_millis(Charter::ELECTION_TIMEOUT_MS_DEFAULT),
        }
    }

    pub fn get(&mut self, link: LinkId) -> Option<&mut Route> {
        self.routes.iter_mut().find(|route| route.link.is_some_and(|(id, _)| id == link))
    }

    /// Dials every seat that has no link and is due. Returns when the next one is.
    pub fn dial(&mut self, now: Duration, links: &mut Links) -> Duration {
        let mut next = Duration::MAX;
        let patience = GREETING_PATIENCE_MIN.max(4 * self.timeout);
        for route in self.routes.iter_mut().filter(|route| route.ready().is_none()) {
            if let Some((link, _)) = route.link {
                if now.abs_diff(route.dialled) >= patience {
                    links.close(link);
                }
            } else if now.abs_diff(route.dialled) >= route.redial_after {
                route.link = Some((links.dial(now, route.address.as_str()), Stage::Dialled));
                route.dialled = now;
                route.redial_after = (2 * route.redial_after).clamp(REDIAL_MIN, REDIAL_MAX);
            } else {
                next = next.min(route.dialled + route.redial_after);
            }
        }
        next
    }

    /// Takes the next step of the greeting on a link that is not ready.
    pub fn greet(
        &mut self,
        now: Duration,
        link: LinkId,
        message: &[u8],
        identity: &Identity,
        links: &mut Links,
    ) -> Result<(), Refusal> {
        let (authority, generation) = (self.authority, self.generation);
        let Some(route) = self.get(link) else { return Ok(()) };
        if let Some((_, Stage::AwaitingOpening(binding))) = route.link {
            let Ok(Opening::Passport(passport)) = decode(message) else {
                return Err(Refusal::ForeignCluster);
            };
            let (grant, Subject::Replica(_)) =
                identity.anchor.verify_passport(&passport, binding.remote)?
            else {
                return Err(Refusal::ForeignCluster);
            };
            if grant.serial < authority || grant.generation < generation {
                return Err(Refusal::OldAuthority);
            }
            links.send_bytes(link, &encode(&Hello::Client(identity.credential.clone())));
            links.admit(now, link, Standing::Client, grant.charter.protection);
            route.link = Some((link, Stage::AwaitingVerdict));
            route.certified = Some((binding.remote, grant.serial));
            (self.timeout, self.authority) = (grant.charter.election_timeout(), grant.serial);
            if grant.generation > self.generation {
                self.enter(grant.generation, link, links);
            }
        } else {
            decode::<Result<(), Refusal>>(message).map_err(|_| Refusal::Malformed)??;
            route.link = Some((link, Stage::Ready));
            (route.refused, route.redial_after) = (false, Duration::ZERO);
        }
        Ok(())
    }

    /// Hangs up on the earlier generation, whose late answers the new one may not have kept.
    fn enter(&mut self, generation: u64, first: LinkId, links: &mut Links) {
        (self.generation, self.epoch) = (generation, 0);
        for route in &self.routes {
            if let Some((link, Stage::AwaitingVerdict | Stage::Ready)) = route.link
                && link != first
            {
                links.close(link);
            }
        }
    }

    /// Takes a seat's directory, and follows its list of seats if that is the newest.
    pub fn learn(
        &mut self,
        link: LinkId,
        directory: Directory,
        anchor: &Anchor,
        links: &mut Links,
    ) {
        if directory.epoch > self.epoch {
            self.epoch = directory.epoch;
            for address in &directory.seats {
                if self.routes.iter().all(|route| route.address != *address) {
                    self.routes.push(Route::new(address.clone()));
                }
            }
            // An unlisted address may still be this client's way in, so it goes only for room.
            while self.routes.len() > 2 * SEATS_MAX {
                let unlisted = |route: &Route| !directory.seats.contains(&route.address);
                let Some(index) = self.routes.iter().position(unlisted) else { break };
                if let Some((id, _)) = self.routes.remove(index).link {
                    links.close(id);
                }
            }
        }
        let Some(route) = self.get(link) else { return };
        if let Some((passport, (key, serial))) =
            directory.passport.as_ref().zip(route.certified.as_mut())
            && let Ok((grant, _)) = anchor.verify_passport(passport, *key)
        {
            *serial = grant.serial;
        }
        route.directory = directory;
        let serial = route.certified.map_or(0, |(_, serial)| serial);
        self.authority = self.authority.max(serial);
    }

    /// Prefers other seats for a while.
    pub fn avoid(&mut self, link: LinkId, until: Duration) {
        if let Some(route) = self.get(link) {
            route.avoid_until = route.avoid_until.max(until);
        }
    }

    /// Keeps to the link in use while it is good, and moves to the seat that it recommends.
    pub fn choose(&mut self, now: Duration, kind: Kind) -> Option<LinkId> {
        let current = match kind {
            Kind::Read | Kind::LeaseRead => &mut self.current[0],
            Kind::SequentialRead => &mut self.current[1],
            _ => &mut self.current[2],
        };
        let is_current =
            |route: &&Route| route.certified.is_some_and(|(_, serial)| serial >= self.authority);
        let ready =
            || self.routes.iter().filter(|route| route.ready().is_some()).filter(is_current);
        let good = || ready().filter(|route| route.avoid_until <= now);
        let contact = (good().find(|route| route.ready() == *current))
            .or_else(|| ready().min_by_key(|route| route.avoid_until))?;
        let advice = match kind {
            Kind::Read | Kind::LeaseRead => &contact.directory.reads,
            Kind::SequentialRead => &None,
            _ => &contact.directory.writes,
        };
        *current =
            good().find(|route| Some(&route.address) == advice.as_ref()).unwrap_or(contact).ready();
        *current
    }

    /// Each link that owes a reply, and since when.
    pub fn owing(&self) -> impl Iterator<Item = (LinkId, Duration)> {
        self.routes.iter().filter_map(|route| route.ready().zip(route.owing_since))
    }

    pub fn any_ready(&self) -> bool {
        self.routes.iter().any(|route| route.ready().is_some())
    }

    pub fn refused_by_all(&self) -> bool {
        self.routes.iter().all(|route| route.refused)
    }
}
