//! Admits applicants, promotes shadows, and leaves.

use std::time::Duration;

use recipe_protocols::{Order, Outlook};
use recipe_session::message::Setback;
use recipe_shield::{Binding, LinkId, Links, Protection, Standing};
use recipe_trust::{Application, Refusal};
use recipe_wire::{Incarnation, encode};

use super::clients::{Caller, DataWaiter};
use super::{Contact, Replica, around};
use crate::NodeState;
use crate::authority::Candidate;
use crate::counters::Count;
use crate::group::{Outcome, Petition};
use crate::peers::Notice;
use crate::provisioner::verdict;
use crate::roster::Motion;
use crate::service::Command;

/// For how many timeouts a shadow may be out of touch before it is dismissed.
const ABSENCE_TIMEOUTS: u32 = 10;

pub enum CouncilWaiter {
    Applicant(LinkId),
    Administrator(Caller),
    /// This shadow's check that its roster is current.
    CatchUp,
    /// This replica's own motion.
    Errand,
    /// The data protocol, which sees the outcome in its view.
    Decree,
}

pub struct Membership {
    pub state: NodeState,
    /// The epoch of the view that the protocols have.
    followed: u64,
    /// Whether a step towards promotion or tidying is under way.
    pub has_errand: bool,
    /// A shadow that is out of touch with this leader of the council, and since when.
    absent: Option<(Incarnation, Duration)>,
    /// When a replica that was asked to leave stops, handed over or not.
    pub leave_by: Option<Duration>,
}

impl Default for Membership {
    fn default() -> Self {
        Self {
            state: NodeState::Shadow,
            followed: 0,
            has_errand: false,
            absent: None,
            leave_by: None,
        }
    }
}

impl Replica {
    /// Acts on a roster that has changed: tells the protocols, and shuts out whoever is gone.
    pub(super) fn follow_roster(&mut self, now: Duration, links: &mut Links) {
        if self.membership.followed == self.roster().epoch {
            return;
        }
        let view = self.roster().view();
        self.membership.followed = view.epoch;
        if let Some((signed, _)) = self.roster().granted.clone()
            && let Ok(grant) = self.anchor.verify_grant(&signed)
        {
            self.follow_grant(&signed, grant);
        }
        self.council.reconfigure(&view, around!(self, now, links));
        self.data.reconfigure(&view, around!(self, now, links));
        self.keeping.view.clone_from(&view);

        let retired = self.peers.iter().filter(|&(&peer, _)| self.roster().has_retired(peer));
        for link in retired.map(|(_, peer)| peer.link).collect::<Vec<_>>() {
            Notice::Retired.send(link, links);
            links.dismiss(now, link);
            self.forget(now, link, links);
        }
        if self.roster().has_retired(self.me.incarnation) {
            self.membership.state = NodeState::Retired;
        } else if self.membership.state == NodeState::Shadow
            && view.voters.contains(&self.me.incarnation)
        {
            tracing::info!("seat {} is held by this replica", self.me.seat);
            self.membership.state = NodeState::Member;
        }
    }

    /// A shadow asks for its seat, and the council's leader tidies the roster.
    pub(super) fn tend_membership(&mut self, now: Duration, links: &mut Links) {
        if self.membership.has_errand {
            return;
        }
        let leader = self.council.outlook().writes;
        if self.membership.state == NodeState::Shadow {
            let is_filled = self.data.is_whole() && self.is_logging();
            if leader.is_some() && is_filled && self.data.outlook().reads.is_some() {
                self.membership.has_errand = true;
                self.council.read(now, CouncilWaiter::CatchUp, 0);
            }
        } else if leader != Some(self.me.incarnation) {
            self.membership.absent = None;
        } else if let Some(motion) =
            self.settling(now, links).or_else(|| self.dismissal(now, links))
        {
            self.membership.has_errand = true;
            self.propose(now, CouncilWaiter::Errand, &motion, links);
        }
    }

    fn settling(&self, now: Duration, links: &Links) -> Option<Motion> {
        let epoch = (!self.roster().is_settled).then_some(self.roster().voters_since)?;
        let has_settled =
            |voter| self.pulse_of(now, voter, links).is_some_and(|pulse| pulse.settled >= epoch);
        is_majority(self.roster().voters().map(has_settled)).then_some(Motion::Settle(epoch))
    }

    fn dismissal(&mut self, now: Duration, links: &Links) -> Option<Motion> {
        let mut shadows = self.council.state().places.iter().filter_map(|place| place.shadow);
        let absent = shadows.find(|&shadow| self.in_touch(now, shadow, links).is_none());
        let known = self.membership.absent.filter(|&(shadow, _)| Some(shadow) == absent);
        self.membership.absent = known.or(absent.map(|shadow| (shadow, now)));
        let (shadow, since) = known?;
        (now >= since + ABSENCE_TIMEOUTS * self.timeout).then_some(Motion::Dismiss(shadow))
    }

    /// Passes the data protocol's wishes on. Returns whether the council has work to do.
    pub(super) fn hear_petition(&mut self, now: Duration, links: &mut Links) -> bool {
        let Petition { decree, has_appeal, must_retire, .. } = std::mem::take(self.data.petition());
        if must_retire {
            self.membership.state =
                NodeState::Failed("host memory was altered beyond repair".to_owned());
        }
        if has_appeal {
            self.council.complain(around!(self, now, links));
        }
        let Some((decree, seen)) = decree else { return false };
        self.propose(now, CouncilWaiter::Decree, &Motion::Decree { decree, seen }, links);
        true
    }

    pub(super) fn propose(
        &mut self,
        now: Duration,
        waiter: CouncilWaiter,
        motion: &Motion,
        links: &mut Links,
    ) {
        self.council.write(waiter, around!(self, now, links), |out| out.extend(encode(motion)));
    }

    /// Attests an applicant as the CAS would, and asks the council to make it a shadow.
    ///
    /// Turning away the clone of a live replica only spares work. Safety rests on the council,
    /// which gives each seat one holder.
    pub(super) fn on_application(
        &mut self,
        now: Duration,
        link: LinkId,
        binding: &Binding,
        application: Application,
        links: &mut Links,
    ) -> Result<(), Refusal> {
        let place = self.roster().place(&application.seat);
        let policy = &self.roster().policy;
        let attested = application
            .verify(place.map(|place| &place.seat), policy, binding)
            .map_err(|refusal| {
                // A roster that is cut off may hold an earlier token or policy.
                let is_stale = matches!(refusal, Refusal::WrongToken(_) | Refusal::Evidence(_))
                    && self.council.outlook().writes.is_none();
                if is_stale { self.no_quorum(now, links) } else { refusal }
            })?;
        let mut occupants =
            place.into_iter().flat_map(|place| place.holder.into_iter().chain(place.shadow));
        if occupants.any(|occupant| self.pulse_of(now, occupant, links).is_some()) {
            return Err(Refusal::SeatTaken(application.seat));
        }
        if self.council.outlook().writes.is_none() {
            return Err(self.no_quorum(now, links));
        }
        let motion = Motion::Admit {
            seat: application.seat.clone(),
            token: application.token.commitment(),
            build: attested.build().clone(),
            policy_serial: self.roster().policy_serial,
        };
        let candidate = Candidate {
            seat: application.seat,
            link_key: binding.remote,
            boot_key: application.boot_key,
            attested,
        };
        links.admit(now, link, Standing::Client, Protection::Confidential);
        self.contacts.insert(link, Contact::Applicant(candidate));
        self.propose(now, CouncilWaiter::Applicant(link), &motion, links);
        Ok(())
    }

    pub(super) fn on_council_outcome(
        &mut self,
        now: Duration,
        waiter: CouncilWaiter,
        outcome: Outcome,
        links: &mut Links,
    ) {
        let decision = match outcome {
            Outcome::Applied(reply) => verdict(&reply).map_err(|refusal| match refusal {
                Refusal::Busy => Setback::Declined(refusal),
                _ => Setback::Refused(refusal),
            }),
            Outcome::Confirmed => Ok(self.roster().epoch),
            Outcome::Failed(setback) => Err(setback),
        };
        match (waiter, decision) {
            (CouncilWaiter::Applicant(link), Ok(epoch)) => {
                self.welcome(now, link, Incarnation(epoch), links)
            }
            (CouncilWaiter::Applicant(link), Err(_)) => {
                self.refuse(now, link, &Refusal::Busy, links)
            }
            // Without a common order, a round at the new epoch is what shuts the old one out.
            (CouncilWaiter::Administrator(caller), Ok(_))
                if self.data.outlook().order == Order::PerKey =>
            {
                self.data.read(now, DataWaiter::Fence(caller), 0);
            }
            (CouncilWaiter::Decree, _) => {}
            (CouncilWaiter::Administrator(caller), Ok(epoch)) => {
                let fence = Command::Fence { epoch };
                self.data.write(DataWaiter::Fence(caller), around!(self, now, links), |out| {
                    fence.encode(out)
                });
            }
            (CouncilWaiter::Administrator(caller), Err(setback)) => caller.fail(setback, links),
            (CouncilWaiter::CatchUp, Ok(_)) => self.data.read(now, DataWaiter::CatchUp, 0),
            (CouncilWaiter::CatchUp | CouncilWaiter::Errand, _) => {
                self.membership.has_errand = false
            }
        }
    }

    fn welcome(
        &mut self,
        now: Duration,
        link: LinkId,
        incarnation: Incarnation,
        links: &mut Links,
    ) {
        // The roster may have moved on in the same turn, to a policy and a key that are not for it.
        if self.roster().has_retired(incarnation) {
            return self.refuse(now, link, &Refusal::Busy, links);
        }
        let Some(Contact::Applicant(candidate)) = self.contacts.remove(&link) else { return };
        tracing::info!("seat {} attested as incarnation {incarnation}", candidate.seat);
        self.counters.add(Count::Admissions);
        let welcome =
            self.authority.welcome(&candidate, incarnation, self.roster(), self.council.position());
        links.send_bytes(link, &encode(&Ok::<_, Refusal>(welcome)));
        links.dismiss(now, link);
    }

    pub fn leave(&mut self, now: Duration) {
        self.membership.leave_by.get_or_insert(now + 2 * self.timeout);
        self.council.hand_over();
        self.data.hand_over();
    }

    /// Stays until others lead, since its vote may be what elects them.
    pub(super) fn finish_leaving(&mut self, now: Duration) {
        let Some(leave_by) = self.membership.leave_by else { return };
        let is_led_by_another =
            |outlook: Outlook| outlook.writes.is_some_and(|leader| leader != self.me.incarnation);
        let (council, data) = (self.council.outlook(), self.data.outlook());
        let is_passed_on =
            is_led_by_another(council) && (is_led_by_another(data) || !data.is_active);
        if is_passed_on || self.peers.is_empty() || now >= leave_by {
            self.membership.state = NodeState::Left;
        }
    }
}

pub fn is_majority(votes: impl Iterator<Item = bool>) -> bool {
    votes.map(|is_for| if is_for { 1 } else { -1 }).sum::<i32>() > 0
}
