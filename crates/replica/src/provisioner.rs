//! The owner's side of starting a generation: attest the CAS, then grant it the cluster's authority.

use std::time::Duration;

use recipe_shield::{
    Binding, Entropy, Event, Keys, LinkId, Links, Party, Protection, Secret, Standing, VerifyKey,
};
use recipe_trust::{Address, Charter, Durability, Grant, Hello, Refusal, Summons, report_data};
use recipe_wire::frame::Messages;
use recipe_wire::{decode, encode};
use serde::de::DeserializeOwned;

use crate::cas::{Mandate, Nomination};
use crate::recovery::{Findings, Stage, Terms};

const REDIAL: Duration = Duration::from_millis(20);

/// How far provisioning has come.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Provisioning {
    /// For the CAS.
    Waiting,
    /// The CAS passed the policy and holds this key. Record it, then call [`Provisioner::grant`].
    Attested(VerifyKey),
    /// The CAS has the grant, and a recovery has ended as its [`Provisioner::findings`] say.
    Done,
    /// One end refused the other.
    Failed(Refusal),
}

#[derive(Clone, Copy)]
enum Awaiting {
    Handshake,
    Opening(Binding),
    Nomination(Binding),
    Receipt,
    Findings,
}

/// Provisions one CAS.
pub struct Provisioner {
    owner: Keys,
    charter: Charter,
    cas: Address,
    links: Links,
    link: Option<(LinkId, Awaiting)>,
    dial_at: Duration,
    progress: Provisioning,
    obstacle: String,
    disk_key: Option<Secret>,
    /// The new generation, the serial of its grant, and the terms.
    recovery: Option<(u64, u64, Terms)>,
    findings: Findings,
    is_in_doubt: bool,
    now: Duration,
}

impl Provisioner {
    /// Dials `cas` until it answers.
    pub fn new(owner: Keys, charter: Charter, cas: Address, mut entropy: Entropy) -> Self {
        Self {
            owner,
            charter,
            cas,
            links: Links::new(Keys::new(&entropy.secret()), entropy),
            link: None,
            dial_at: Duration::ZERO,
            progress: Provisioning::Waiting,
            obstacle: "no answer".to_owned(),
            disk_key: None,
            recovery: None,
            findings: Findings::default(),
            is_in_doubt: false,
            now: Duration::ZERO,
        }
    }

    /// Releases the key to the cluster's files, if the charter has it keep any.
    pub fn with_disk_key(self, key: Secret) -> Self {
        let disk_key = (self.charter.durability == Durability::Sync).then_some(key);
        Self { disk_key, ..self }
    }

    /// Starts a later generation from the disks. Both numbers must be above any that were granted.
    pub fn recovering(self, generation: u64, serial: u64, terms: Terms) -> Self {
        Self { recovery: Some((generation, serial, terms)), ..self }
    }

    /// What the CAS last said of the recovery.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// How far it has come.
    pub fn progress(&self) -> &Provisioning {
        &self.progress
    }

    /// Whether a link ended after a grant was sent on it, so that some CAS may have that grant.
    pub fn is_in_doubt(&self) -> bool {
        self.is_in_doubt
    }

    /// Why the last attempt to reach the CAS failed.
    pub fn obstacle(&self) -> &str {
        &self.obstacle
    }

    /// Signs the charter over to the attested key.
    ///
    /// The owner must never do so for two keys in one generation: each could found a cluster
    /// that clients accept.
    pub fn grant(&mut self) {
        let (&Provisioning::Attested(authority), Some((link, _))) = (&self.progress, self.link)
        else {
            return;
        };
        let (generation, serial, terms) = match self.recovery.clone() {
            Some((generation, serial, terms)) => (generation, serial, Some(terms)),
            None => (0, 0, None),
        };
        let grant = self.owner.sign(&Grant {
            charter: self.charter.clone(),
            authority,
            serial,
            generation,
        });
        self.links.admit(self.now, link, Standing::Client, Protection::Confidential);
        self.links
            .send_bytes(link, &encode(&Mandate { grant, disk_key: self.disk_key.clone(), terms }));
        self.progress = Provisioning::Waiting;
    }

    fn on_message(&mut self, message: &[u8]) -> Result<(), Refusal> {
        let Some((link, awaiting)) = &mut self.link else { return Ok(()) };
        match *awaiting {
            Awaiting::Handshake => return Err(Refusal::Malformed),
            Awaiting::Opening(binding) => {
                let hello = Hello::Owner(self.owner.sign(&Summons(binding.hash)));
                self.links.send_bytes(*link, &encode(&hello));
                *awaiting = Awaiting::Nomination(binding);
            }
            Awaiting::Nomination(binding) => {
                let Nomination { evidence, authority } = verdict(message)?;
                (self.charter.policy.verify(&evidence, &report_data("cas", &binding)))
                    .map_err(Refusal::Evidence)?;
                *awaiting = Awaiting::Receipt;
                self.progress = Provisioning::Attested(authority);
            }
            Awaiting::Receipt => {
                verdict::<()>(message)?;
                *awaiting = Awaiting::Findings;
                if self.recovery.is_none() {
                    self.progress = Provisioning::Done;
                }
            }
            Awaiting::Findings => {
                self.findings = verdict(message)?;
                if !matches!(self.findings.stage, Stage::Reading | Stage::Replaying) {
                    self.progress = Provisioning::Done;
                }
            }
        }
        Ok(())
    }

    fn is_over(&self) -> bool {
        matches!(self.progress, Provisioning::Done | Provisioning::Failed(_))
    }
}

/// Reads the listener's answer to a hello.
pub(crate) fn verdict<T: DeserializeOwned>(message: &[u8]) -> Result<T, Refusal> {
    decode(message).unwrap_or(Err(Refusal::Malformed))
}

impl Party for Provisioner {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        self.now = now;
        let mut messages = Messages::default();
        while let Some(event) = self.links.next_event(now) {
            match event {
                _ if self.is_over() => {}
                Event::Up(link, binding) => self.link = Some((link, Awaiting::Opening(binding))),
                Event::Readable(link) => {
                    self.links.read(link, &mut messages);
                    if let Err(refusal) =
                        messages.iter().try_for_each(|message| self.on_message(&message))
                    {
                        self.progress = Provisioning::Failed(refusal);
                    }
                }
                Event::Drained(_) => {}
                // The CAS calls off a recovery that has not ended. Its next key needs a new generation.
                Event::Down(..)
                    if self.recovery.is_some()
                        && matches!(
                            self.link,
                            Some((_, Awaiting::Receipt | Awaiting::Findings))
                        ) =>
                {
                    self.findings.stage = Stage::Unknown;
                    self.progress = Provisioning::Done;
                }
                Event::Down(_, error) => {
                    self.is_in_doubt |= matches!(self.link, Some((_, Awaiting::Receipt)))
                        && self.progress == Provisioning::Waiting;
                    (self.link, self.dial_at) = (None, now + REDIAL);
                    (self.progress, self.obstacle) = (Provisioning::Waiting, error.to_string());
                }
            }
        }
        if self.link.is_none() && now >= self.dial_at {
            self.link = Some((self.links.dial(now, self.cas.as_str()), Awaiting::Handshake));
        }
        now + REDIAL
    }
}
