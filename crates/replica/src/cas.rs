//! The configuration and attestation service, which exists only for a cluster's genesis.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use recipe_attest::{Attester, Evidence};
use recipe_protocols::Position;
use recipe_shield::{
    Binding, Entropy, Event, Keys, LinkId, LinkKey, Links, Party, Secret, Signed, VerifyKey,
};
use recipe_trust::{
    Anchor, Application, Grant, Hello, Opening, Passport, Refusal, Subject, report_data,
};
use recipe_wire::frame::Messages;
use recipe_wire::{Incarnation, decode, encode};
use serde::{Deserialize, Serialize};

use crate::authority::{Authority, Candidate, Welcome};
use crate::roster::Roster;

/// The CAS's answer to its owner's summons.
#[derive(Serialize, Deserialize)]
pub struct Nomination {
    pub evidence: Evidence,
    /// Made in the TEE. It travels on the attested link, so the evidence covers it.
    pub authority: VerifyKey,
}

enum Visitor {
    Stranger(Binding),
    /// Has the nomination, and owes a grant.
    Owner,
    /// Has its welcome, and hangs up once it has read it.
    Founder(Incarnation),
}

/// Proves itself to the owner, then attests one founder for each seat.
pub struct Cas {
    anchor: Anchor,
    attester: Box<dyn Attester>,
    link_key: LinkKey,
    seed: Secret,
    links: Links,
    visitors: BTreeMap<LinkId, Visitor>,
    provisioned: Option<(Authority, Passport)>,
    /// The one key that each founding incarnation was given to.
    founders: BTreeMap<Incarnation, LinkKey>,
    departed: BTreeSet<Incarnation>,
}

impl Cas {
    /// A CAS that waits for the owner of `anchor`.
    pub fn new(anchor: Anchor, attester: Box<dyn Attester>, mut entropy: Entropy) -> Self {
        let keys = Keys::new(&entropy.secret());
        Self {
            anchor,
            attester,
            link_key: keys.link_key(),
            seed: entropy.secret(),
            links: Links::new(keys, entropy),
            visitors: BTreeMap::new(),
            provisioned: None,
            founders: BTreeMap::new(),
            departed: BTreeSet::new(),
        }
    }

    /// Whether every seat has had its founder, so that the CAS has no further use.
    pub fn is_done(&self) -> bool {
        let seats =
            self.provisioned.as_ref().map(|(authority, _)| authority.grant.charter.seats.len());
        seats == Some(self.departed.len())
            && !self.visitors.values().any(|visitor| matches!(visitor, Visitor::Owner))
    }

    fn on_message(&mut self, link: LinkId, message: &[u8]) -> Result<Vec<u8>, Refusal> {
        let binding = match self.visitors.get(&link) {
            Some(Visitor::Stranger(binding)) => *binding,
            Some(Visitor::Owner) => {
                return self.on_grant(decode(message).map_err(|_| Refusal::Malformed)?);
            }
            _ => return Err(Refusal::Malformed),
        };
        match decode(message).map_err(|_| Refusal::Malformed)? {
            Hello::Owner(summons) => {
                if !summons
                    .verify(&self.anchor.owner)
                    .is_ok_and(|summons| summons.0 == binding.hash)
                {
                    return Err(Refusal::ForeignCluster);
                }
                let evidence =
                    self.attester.evidence(&report_data("cas", &binding)).map_err(|error| {
                        tracing::error!("cannot produce evidence: {error}");
                        Refusal::Busy
                    })?;
                self.visitors.insert(link, Visitor::Owner);
                let authority = Keys::new(&self.seed).verify_key();
                Ok(encode(&Ok::<_, Refusal>(Nomination { evidence, authority })))
            }
            Hello::Join(application) => {
                let (incarnation, welcome) = self.on_application(application, &binding)?;
                self.visitors.insert(link, Visitor::Founder(incarnation));
                Ok(encode(&Ok::<_, Refusal>(welcome)))
            }
            Hello::Client(_) | Hello::Peer(_) => Err(Refusal::Malformed),
        }
    }

    /// The first grant stands: founders under two charters could form two quorums.
    fn on_grant(&mut self, signed: Signed<Grant>) -> Result<Vec<u8>, Refusal> {
        let grant = self.anchor.verify_grant(&signed)?;
        match &self.provisioned {
            Some((authority, _)) if authority.grant == grant => {}
            Some(_) => return Err(Refusal::Provisioned),
            None => {
                let authority = Authority::new(self.seed.clone(), signed, grant)
                    .ok_or(Refusal::ForeignCluster)?;
                let passport = authority.certify(self.link_key, Subject::Cas);
                self.provisioned = Some((authority, passport));
                tracing::info!("provisioned by the owner");
            }
        }
        Ok(encode(&Ok::<_, Refusal>(())))
    }

    fn on_application(
        &mut self,
        application: Application,
        link: &Binding,
    ) -> Result<(Incarnation, Welcome), Refusal> {
        let (authority, _) = self.provisioned.as_ref().ok_or(Refusal::Busy)?;
        let charter = &authority.grant.charter;
        let roster = Roster::founding(charter);
        let place = roster.place(&application.seat);
        let attested = application.verify(place.map(|place| &place.seat), &charter.policy, link)?;
        let incarnation = place.and_then(|place| place.holder).expect("every seat has a founder");
        if *self.founders.entry(incarnation).or_insert(link.remote) != link.remote {
            return Err(Refusal::SeatFilled(application.seat));
        }
        tracing::info!("seat {} attested", application.seat);
        let candidate = Candidate {
            seat: application.seat,
            link_key: link.remote,
            boot_key: application.boot_key,
            attested,
        };
        Ok((incarnation, authority.welcome(&candidate, incarnation, &roster, Position::default())))
    }
}

impl Party for Cas {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        let mut messages = Messages::default();
        while let Some(event) = self.links.next_event(now) {
            match event {
                Event::Up(link, binding) => {
                    let opening = match &self.provisioned {
                        Some((_, passport)) => Opening::Passport(passport.clone()),
                        None => Opening::Unprovisioned,
                    };
                    self.links.send_bytes(link, &encode(&opening));
                    self.visitors.insert(link, Visitor::Stranger(binding));
                }
                Event::Readable(link) => {
                    self.links.read(link, &mut messages);
                    for message in messages.iter() {
                        if !self.visitors.contains_key(&link) {
                            break;
                        }
                        let answer = self.on_message(link, &message).unwrap_or_else(|refusal| {
                            tracing::warn!("refused a visitor: {refusal}");
                            self.visitors.remove(&link);
                            encode(&Err::<(), _>(refusal))
                        });
                        self.links.send_bytes(link, &answer);
                    }
                }
                Event::Drained(_) => {}
                Event::Down(link, _) => {
                    if let Some(Visitor::Founder(incarnation)) = self.visitors.remove(&link) {
                        self.departed.insert(incarnation);
                    }
                }
            }
        }
        now + Duration::from_secs(1)
    }
}
