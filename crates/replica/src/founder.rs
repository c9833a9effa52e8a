//! Attestation alone, for a party that runs its own protocol among the founders.

use std::time::Duration;

use recipe_attest::Attester;
use recipe_shield::{Entropy, Keys, LinkKey, Links, Party, Secret};
use recipe_trust::{Anchor, Grant, Passport, Refusal, Subject};
use recipe_wire::Incarnation;

use crate::applicant::Applicant;
use crate::authority::Welcome;
use crate::{NodeConfig, NodeState};

/// What the CAS gave the founder of a seat.
pub struct Founding {
    /// Checks the other founders' passports.
    pub anchor: Anchor,
    /// Holds the owner's charter.
    pub grant: Grant,
    /// What the founder shows to the others.
    pub passport: Passport,
    /// The seat's place in the charter, counted from one.
    pub me: Incarnation,
    /// Known to all founders and to nobody outside their TEEs. It cannot admit anyone.
    pub secret: Secret,
}

/// Applies for a seat as a [`Node`](crate::Node) does, and stops there.
pub struct Founder {
    applicant: Applicant,
    links: Links,
    link_key: LinkKey,
    outcome: Option<Result<Founding, NodeState>>,
}

impl Founder {
    /// Makes a boot key.
    pub fn new(config: NodeConfig, attester: Box<dyn Attester>, mut entropy: Entropy) -> Self {
        let keys = Keys::new(&entropy.secret());
        let applicant = Applicant::new(config, attester, keys.verify_key());
        let (link_key, mut links) = (keys.link_key(), Links::new(keys, entropy));
        links.set_listening(false);
        Self { applicant, links, link_key, outcome: None }
    }

    /// The outcome, once there is one. The founder needs no more turns then.
    pub fn take_outcome(&mut self) -> Option<Result<Founding, NodeState>> {
        self.outcome.take()
    }

    /// Whether an application got no answer, and so may have taken the seat.
    pub fn is_in_doubt(&self) -> bool {
        self.applicant.unanswered > 0
    }

    /// The links whose key the passport certifies.
    pub fn into_links(mut self) -> Links {
        self.links.set_listening(true);
        self.links
    }

    fn check(&self, Welcome { passport, authority, .. }: Welcome) -> Result<Founding, Refusal> {
        let anchor = self.applicant.config.anchor;
        let (grant, subject) = anchor.verify_passport(&passport, self.link_key)?;
        let Subject::Replica(holder) = subject else { return Err(Refusal::ForeignCluster) };
        if holder.incarnation.0 > grant.charter.seats.len() as u64 {
            return Err(Refusal::SeatFilled(holder.seat));
        }
        let secret = authority.derive("recipe founders", 0);
        Ok(Founding { anchor, grant, passport, me: holder.incarnation, secret })
    }
}

impl Party for Founder {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        let Some(welcome) = self.applicant.turn(now, &mut self.links).transpose() else {
            return self.applicant.deadline(now);
        };
        self.outcome =
            Some(welcome.and_then(|(welcome, _)| self.check(welcome).map_err(NodeState::Refused)));
        now
    }
}
