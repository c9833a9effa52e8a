//! The configuration and attestation service, which exists only to start a generation.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use recipe_attest::{Attester, Evidence};
use recipe_protocols::Position;
use recipe_shield::{
    Binding, Entropy, Event, Keys, LinkId, LinkKey, Links, Party, Protection, Secret, Signed,
    Standing, VerifyKey,
};
use recipe_trust::{
    Anchor, Application, Grant, Hello, Name, Opening, Passport, Refusal, Subject, report_data,
};
use recipe_wire::frame::Messages;
use recipe_wire::{Incarnation, decode, encode};
use serde::{Deserialize, Serialize};

use crate::authority::{Authority, Candidate, Welcome};
use crate::recovery::{Findings, Inquest, Stage, Terms};
use crate::roll_call::RollCall;
use crate::roster::Roster;

/// The CAS's answer to its owner's summons.
#[derive(Serialize, Deserialize)]
pub struct Nomination {
    pub evidence: Evidence,
    /// Made in the TEE. It travels on the attested link, so the evidence covers it.
    pub authority: VerifyKey,
}

/// The owner's answer to the nomination.
#[derive(Serialize, Deserialize)]
pub struct Mandate {
    pub grant: Signed<Grant>,
    pub disk_key: Option<Secret>,
    /// For every generation but the first.
    pub terms: Option<Terms>,
}

enum Visitor {
    Stranger(Binding),
    /// Has the nomination, and owes a mandate.
    Owner,
    /// Has its welcome, and hangs up once it has read it or, as an heir, was told to start.
    Founder(Incarnation, Name),
}

/// Proves itself to the owner, then attests one founder for each seat.
pub struct Cas {
    anchor: Anchor,
    attester: Box<dyn Attester>,
    link_key: LinkKey,
    entropy: Entropy,
    seed: Secret,
    links: Links,
    visitors: BTreeMap<LinkId, Visitor>,
    provisioned: Option<(Authority, Passport)>,
    /// The one key that each founding incarnation was given to, or that has its seat instead.
    founders: BTreeMap<Incarnation, LinkKey>,
    departed: BTreeSet<Incarnation>,
    roll_call: RollCall,
    inquest: Option<Inquest>,
    /// What the owner was last told of the inquest.
    reported: Option<Findings>,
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
            links: Links::new(keys, entropy.fork()),
            entropy,
            visitors: BTreeMap::new(),
            provisioned: None,
            founders: BTreeMap::new(),
            departed: BTreeSet::new(),
            roll_call: RollCall::default(),
            inquest: None,
            reported: None,
        }
    }

    /// Whether every seat has had a replica, so that the CAS has no further use.
    pub fn is_done(&self) -> bool {
        self.founding_roster().is_some_and(|roster| roster.voters().count() == self.departed.len())
            && !self.visitors.values().any(|visitor| matches!(visitor, Visitor::Owner))
    }

    fn founding_roster(&self) -> Option<Roster> {
        let (authority, _) = self.provisioned.as_ref()?;
        let absent = self.inquest.as_ref().map(|inquest| inquest.terms.absent.clone());
        Some(Roster::founding(&authority.grant, &absent.unwrap_or_default()))
    }

    fn on_message(
        &mut self,
        now: Duration,
        link: LinkId,
        message: &[u8],
    ) -> Result<Vec<u8>, Refusal> {
        let binding = match self.visitors.get(&link) {
            Some(Visitor::Stranger(binding)) => *binding,
            Some(Visitor::Owner) => {
                self.on_mandate(decode(message).map_err(|_| Refusal::Malformed)?)?;
                if self.inquest.is_some() {
                    self.links.admit(now, link, Standing::Client, Protection::Confidential);
                }
                return Ok(encode(&Ok::<_, Refusal>(())));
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
                self.call_off(now);
                self.visitors.insert(link, Visitor::Owner);
                let authority = Keys::new(&self.seed).verify_key();
                Ok(encode(&Ok::<_, Refusal>(Nomination { evidence, authority })))
            }
            Hello::Join(application) => {
                let seat = application.seat.clone();
                let (incarnation, welcome) = self.on_application(application, &binding)?;
                if let Some(inquest) = &mut self.inquest {
                    self.links.admit(now, link, Standing::Replica, Protection::Confidential);
                    inquest.admit(seat.clone(), link);
                }
                self.visitors.insert(link, Visitor::Founder(incarnation, seat));
                Ok(encode(&Ok::<_, Refusal>(welcome)))
            }
            Hello::Client(_) | Hello::Peer(_) => Err(Refusal::Malformed),
        }
    }

    /// The first grant stands: founders under two charters could form two quorums.
    fn on_mandate(&mut self, mandate: Mandate) -> Result<(), Refusal> {
        let grant = self.anchor.verify_grant(&mandate.grant)?;
        match &self.provisioned {
            Some((authority, _)) if authority.grant == grant => {}
            Some(_) => return Err(Refusal::Provisioned),
            None if mandate.terms.is_some()
                != (grant.generation > 0 && mandate.disk_key.is_some()) =>
            {
                return Err(Refusal::Malformed);
            }
            None => {
                let authority =
                    Authority::new(self.seed.clone(), mandate.grant, grant, mandate.disk_key)
                        .ok_or(Refusal::ForeignCluster)?;
                self.inquest =
                    mandate.terms.map(|terms| Inquest::new(authority.grant.charter.clone(), terms));
                let passport = authority.certify(self.link_key, Subject::Cas);
                self.provisioned = Some((authority, passport));
                tracing::info!("provisioned by the owner");
            }
        }
        Ok(())
    }

    fn on_application(
        &mut self,
        application: Application,
        link: &Binding,
    ) -> Result<(Incarnation, Welcome), Refusal> {
        let (roster, (authority, _)) =
            self.founding_roster().zip(self.provisioned.as_ref()).ok_or(Refusal::Busy)?;
        let place = roster.place(&application.seat);
        let attested = application.verify(place.map(|place| &place.seat), &roster.policy, link)?;
        // A seat that the recovery does without joins later, through the replicas.
        let incarnation = place.and_then(|place| place.holder).ok_or(Refusal::Busy)?;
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
        let welcome = authority.welcome(&candidate, incarnation, &roster, Position::default());
        Ok((incarnation, Welcome { is_heir: self.inquest.is_some(), ..welcome }))
    }

    fn on_readable(&mut self, now: Duration, link: LinkId) {
        let mut messages = Messages::default();
        self.links.read(link, &mut messages);
        for message in messages.iter() {
            match (self.visitors.get(&link), &mut self.inquest) {
                (None, _) => break,
                (Some(Visitor::Founder(_, seat)), Some(inquest)) => {
                    inquest.hear(seat, &message, &mut self.links)
                }
                _ => {
                    let answer = self.on_message(now, link, &message).unwrap_or_else(|refusal| {
                        tracing::warn!("refused a visitor: {refusal}");
                        self.visitors.remove(&link);
                        encode(&Err::<(), _>(refusal))
                    });
                    self.links.send_bytes(link, &answer);
                }
            }
        }
    }

    fn on_down(&mut self, now: Duration, link: LinkId) {
        match self.visitors.remove(&link) {
            Some(Visitor::Founder(incarnation, seat)) => {
                if self.inquest.as_mut().is_some_and(|inquest| inquest.lose(&seat)) {
                    self.founders.remove(&incarnation);
                } else {
                    self.departed.insert(incarnation);
                }
            }
            Some(Visitor::Owner) => self.call_off(now),
            _ => {}
        }
    }

    /// Once a majority is founded, it can admit the rest, and the CAS would wait for them in vain.
    /// In a recovery no replica runs until all have come.
    fn call_roll(&mut self, now: Duration) {
        let Some(roster) = self.founding_roster().filter(|_| self.inquest.is_none()) else {
            return;
        };
        if 2 * self.departed.len() > roster.places.len() {
            let awaited = (roster.places.iter())
                .filter(|place| place.holder.is_some_and(|it| !self.founders.contains_key(&it)));
            self.roll_call.dial(now, awaited.map(|place| &place.seat), &mut self.links);
        }
    }

    fn on_roll_call(&mut self, event: Event) {
        if let Some((seat, key)) = self.roll_call.hear(event, &self.anchor, &mut self.links)
            && let Some(founder) = self.founding_roster().and_then(|it| it.place(&seat)?.holder)
            && let Entry::Vacant(entry) = self.founders.entry(founder)
        {
            tracing::info!("seat {seat} was filled by the replicas");
            entry.insert(key);
            self.departed.insert(founder);
        }
    }

    fn report(&mut self, now: Duration) {
        let Some(Inquest { findings, .. }) = &self.inquest else { return };
        if self.reported.as_ref() != Some(findings) {
            for (&link, _) in self.visitors.iter().filter(|(_, it)| matches!(it, Visitor::Owner)) {
                self.links.send_bytes(link, &encode(&Ok::<_, Refusal>(findings)));
            }
            self.reported = Some(findings.clone());
        }
        if let Stage::Doubted | Stage::Failed(_) = findings.stage {
            self.call_off(now);
        }
    }

    /// Ends a recovery that has not started its generation, and waits with a new key for the next.
    fn call_off(&mut self, now: Duration) {
        if self.inquest.take_if(|inquest| inquest.findings.stage != Stage::Done).is_none() {
            return;
        }
        tracing::warn!("the recovery was called off");
        for (link, visitor) in
            self.visitors.extract_if(.., |_, it| !matches!(it, Visitor::Stranger(_)))
        {
            match visitor {
                Visitor::Owner => self.links.dismiss(now, link),
                _ => self.links.close(link),
            }
        }
        (self.seed, self.provisioned, self.reported) = (self.entropy.secret(), None, None);
        (self.founders, self.departed) = Default::default();
    }
}

impl Party for Cas {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        while let Some(event) = self.links.next_event(now) {
            match event {
                _ if self.roll_call.owns(event) => self.on_roll_call(event),
                Event::Up(link, binding) => {
                    let opening = match &self.provisioned {
                        Some((_, passport)) => Opening::Passport(passport.clone()),
                        None => Opening::Unprovisioned,
                    };
                    self.links.send_bytes(link, &encode(&opening));
                    self.visitors.insert(link, Visitor::Stranger(binding));
                }
                Event::Readable(link) => self.on_readable(now, link),
                Event::Drained(_) => {}
                Event::Down(link, _) => self.on_down(now, link),
            }
        }
        self.call_roll(now);
        self.report(now);
        now + Duration::from_secs(1)
    }
}
