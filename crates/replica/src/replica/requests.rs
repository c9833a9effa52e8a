//! Takes clients' requests to the protocol, and their outcomes back.

use std::time::Duration;

use recipe_protocols::Order;
use recipe_session::control::Control;
use recipe_session::message::{Freshness, Reply, Request, Setback};
use recipe_shield::{Digest, LinkId, Links};
use recipe_trust::{Access, Commitment, Receipt, Refusal};
use recipe_wire::{decode, encode};

use super::clients::{Caller, DataWaiter, Purpose};
use super::membership::CouncilWaiter;
use super::{Replica, around};
use crate::NodeState;
use crate::counters::Count;
use crate::group::Outcome;
use crate::roster::Motion;
use crate::service::{self, Command};

impl Replica {
    pub(super) fn on_request(
        &mut self,
        now: Duration,
        link: LinkId,
        message: &[u8],
        links: &mut Links,
    ) -> Result<(), Refusal> {
        let (id, request) = Request::decode(message).map_err(|_| Refusal::Malformed)?;
        let purpose = match request {
            Request::Control(_) => Purpose::Control,
            Request::Read(..) => Purpose::Read,
            Request::Write(..) | Request::Open => Purpose::Write,
        };
        let caller = Caller { link, id, taken: now, purpose };
        let taken = match request {
            Request::Control(body) => self.take_control(now, caller, body, links),
            Request::Read(freshness, query) => self.take_read(now, caller, freshness, query, links),
            Request::Write(..) | Request::Open => self.take_write(now, caller, request, links),
        };
        if let Err(setback) = taken {
            self.fail(caller, setback, links);
        }
        Ok(())
    }

    fn admit(&self, caller: Caller, access: Access) -> Result<(), Setback> {
        self.clients.authorise(caller.link, access, self.roster())?;
        if self.membership.state == NodeState::Member {
            Ok(())
        } else {
            Err(Setback::Declined(Refusal::Busy))
        }
    }

    fn take_control(
        &mut self,
        now: Duration,
        caller: Caller,
        body: &[u8],
        links: &mut Links,
    ) -> Result<(), Setback> {
        match decode(body).map_err(|_| Setback::Refused(Refusal::Malformed))? {
            Control::Status => {
                self.admit(caller, Access::Read)?;
                caller.answer(0, &encode(&self.status(now, links)), links);
                Ok(())
            }
            Control::Change { id, change } => {
                self.admit(caller, Access::Admin)?;
                self.on_change(now, caller, id, change, links)
            }
        }
    }

    fn take_read(
        &mut self,
        now: Duration,
        caller: Caller,
        freshness: Freshness,
        query: &[u8],
        links: &mut Links,
    ) -> Result<(), Setback> {
        self.admit(caller, Access::Read)?;
        if freshness == Freshness::Leased && self.authority.grant.charter.lease_drift_percent == 0 {
            return Err(Setback::Refused(Refusal::NoLeases));
        }
        let outlook = self.data.outlook();
        match outlook.order {
            Order::Total if self.read_alone(now, caller, freshness, query, links) => {}
            _ if outlook.reads.is_none() => {
                return Err(Setback::Declined(self.no_quorum(now, links)));
            }
            Order::Total => self.read_by_quorum(now, (caller, query.to_vec())),
            Order::PerKey => self.coordinate(
                now,
                DataWaiter::Coordinated(caller, None),
                caller,
                false,
                query,
                links,
            ),
        }
        Ok(())
    }

    fn take_write(
        &mut self,
        now: Duration,
        caller: Caller,
        request: Request<'_>,
        links: &mut Links,
    ) -> Result<(), Setback> {
        self.admit(caller, Access::Write)?;
        if self.is_backed_up() || self.data.journal().is_some_and(|journal| journal.is_congested())
        {
            return Err(Setback::Declined(Refusal::Busy));
        }
        let outlook = self.data.outlook();
        if outlook.writes.is_none() {
            return Err(Setback::Declined(self.no_quorum(now, links)));
        }
        let client = self.clients.authorise(caller.link, Access::Write, self.council.state())?;
        let (scope, client, epoch) =
            (&client.credential.prefix, client.digest, self.council.state().epoch);
        let command = match (request, outlook.order) {
            (Request::Write(attempt, body), Order::Total) => {
                Command::Write { client, epoch, attempt, scope, body }
            }
            (_, Order::Total) => Command::Open { client, epoch },
            // Without a client table a session means nothing, and no write is attempted twice.
            (Request::Write(attempt, _), Order::PerKey) if attempt.is_retry => {
                return Err(Setback::Refused(Refusal::NoRetry));
            }
            (Request::Write(attempt, body), Order::PerKey) => {
                let waiter = DataWaiter::Coordinated(
                    caller,
                    attempt.wants_receipt.then(|| Commitment::digest(body)),
                );
                self.coordinate(now, waiter, caller, true, body, links);
                return Ok(());
            }
            (_, Order::PerKey) => {
                caller.answer(0, &[0], links);
                return Ok(());
            }
        };
        self.data
            .write(DataWaiter::Write(caller), around!(self, now, links), |out| command.encode(out));
        Ok(())
    }

    fn coordinate(
        &mut self,
        now: Duration,
        waiter: DataWaiter,
        caller: Caller,
        is_write: bool,
        body: &[u8],
        links: &mut Links,
    ) {
        match self.clients.authorise(caller.link, Access::Read, self.council.state()) {
            Ok(client) if !links.is_congested(caller.link) && !self.is_backed_up() => {
                let request =
                    recipe_protocols::Request { is_write, body, scope: &client.credential.prefix };
                self.data.coordinate(waiter, request, around!(self, now, links));
            }
            _ => self.fail(caller, Setback::Declined(Refusal::Busy), links),
        }
    }

    pub(super) fn on_data_outcome(
        &mut self,
        now: Duration,
        waiter: DataWaiter,
        outcome: Outcome,
        links: &mut Links,
    ) {
        use DataWaiter::{CatchUp, Coordinated, Fence, Lease, Read, Time, Write};
        match (waiter, outcome) {
            (CatchUp, Outcome::Confirmed) => {
                self.propose(
                    now,
                    CouncilWaiter::Errand,
                    &Motion::Promote(self.me.incarnation),
                    links,
                );
            }
            (CatchUp, _) => self.membership.has_errand = false,
            (Lease, _) => {}
            (Time, outcome) => self.expiry.end_report(matches!(outcome, Outcome::Applied(_))),
            (Write(caller), Outcome::Applied(reply)) => match service::answer(&reply) {
                Ok((witnessed, body)) => self.answer(caller, witnessed, body, links),
                Err(setback) => self.fail(caller, setback, links),
            },
            (Coordinated(caller, witnessed), Outcome::Applied(reply)) => {
                // Only its coordinator knows such a write as a whole.
                if caller.purpose == Purpose::Write {
                    self.counters.add(Count::Commits);
                }
                self.answer(caller, witnessed, &reply, links)
            }
            (Read(caller, query), Outcome::Confirmed) => self.read((caller, query), links),
            (Fence(caller), Outcome::Applied(_) | Outcome::Confirmed) => {
                let answer =
                    |_: &mut Self, out: &mut _| Reply::Answer(caller.id, 0, &[]).encode(out);
                self.send_kept(caller, self.roster().epoch, links, answer);
            }
            (
                Write(caller) | Read(caller, _) | Coordinated(caller, _),
                Outcome::Failed(setback),
            ) => {
                self.fail(caller, setback, links);
            }
            // A fence follows a change of the roster, so the request has had an effect.
            (Fence(caller) | Write(caller) | Read(caller, _) | Coordinated(caller, _), _) => {
                caller.fail(Setback::Stalled, links);
            }
        }
    }

    /// With the digest of a command, the answer is a receipt for it.
    fn answer(
        &mut self,
        caller: Caller,
        witnessed: Option<Digest>,
        reply: &[u8],
        links: &mut Links,
    ) {
        let receipt = witnessed.map(|command| {
            let commitment = self.keys.sign(&Commitment { command, reply: reply.to_vec() });
            encode(&Receipt { passport: self.passport.clone(), commitment })
        });
        let answer = Reply::Answer(
            caller.id,
            self.data.position().index,
            receipt.as_deref().unwrap_or(reply),
        );
        self.send_kept(caller, 0, links, |_, out| answer.encode(out));
    }

    pub(super) fn fail(&mut self, caller: Caller, setback: Setback, links: &mut Links) {
        if let Setback::Declined(_) = setback {
            self.counters.add(Count::RequestsDeclined);
        }
        caller.fail(setback, links);
    }
}
