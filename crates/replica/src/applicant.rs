//! A fresh replica's search for someone who can attest it: the CAS, or any running replica.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_attest::Attester;
use recipe_shield::{Binding, Event, LinkId, Links, Protection, Standing, VerifyKey};
use recipe_trust::{Application, Hello, Opening, Refusal, report_data};
use recipe_wire::frame::Messages;
use recipe_wire::{decode, encode};

use crate::authority::Welcome;
use crate::provisioner::verdict;
use crate::{NodeConfig, NodeState};

const RETRY_MIN: Duration = Duration::from_millis(10);
const RETRY_MAX: Duration = Duration::from_millis(250);
/// How long one contact may take, first to show its passport and then to decide.
const PATIENCE: Duration = Duration::from_secs(3);
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Stage {
    Idle,
    Dialled(LinkId),
    Up(LinkId, Binding),
    /// Has shown its passport, and may be applied to.
    Known(LinkId, Binding),
    Applying(LinkId),
    Applied(LinkId),
}

impl Stage {
    fn link(self) -> Option<LinkId> {
        match self {
            Self::Idle => None,
            Self::Dialled(link)
            | Self::Up(link, _)
            | Self::Known(link, _)
            | Self::Applying(link)
            | Self::Applied(link) => Some(link),
        }
    }
}

struct Contact {
    stage: Stage,
    /// When an idle contact is dialled again, and any other is given up.
    due: Duration,
    retry: Duration,
}

/// Greets all contacts at once, so that a dead one costs no time, but applies to one at a time,
/// because each admission cancels the one before.
pub struct Applicant {
    pub config: NodeConfig,
    attester: Box<dyn Attester>,
    boot_key: VerifyKey,
    contacts: Vec<Contact>,
    obstacles: BTreeMap<usize, String>,
    complain_at: Option<Duration>,
    /// How many applications were sent and never answered.
    pub unanswered: u64,
}

impl Applicant {
    pub fn new(config: NodeConfig, attester: Box<dyn Attester>, boot_key: VerifyKey) -> Self {
        let contact = |_| Contact { stage: Stage::Idle, due: Duration::ZERO, retry: RETRY_MIN };
        let contacts = config.contacts.iter().map(contact).collect();
        Self {
            config,
            attester,
            boot_key,
            contacts,
            obstacles: BTreeMap::new(),
            complain_at: None,
            unanswered: 0,
        }
    }

    /// Returns the welcome once there is one, or the state in which the node must stop. The link
    /// that it came on stays open only for an heir.
    pub fn turn(
        &mut self,
        now: Duration,
        links: &mut Links,
    ) -> Result<Option<(Welcome, LinkId)>, NodeState> {
        for contact in &mut self.contacts {
            if let Stage::Applying(link) = contact.stage {
                (contact.stage, contact.due) = (Stage::Applied(link), now + PATIENCE);
            }
        }
        let mut messages = Messages::default();
        while let Some(event) = links.next_event(now) {
            let link = event.link();
            let Some(index) =
                self.contacts.iter().position(|contact| contact.stage.link() == Some(link))
            else {
                continue;
            };
            match event {
                Event::Up(_, binding) => self.contacts[index].stage = Stage::Up(link, binding),
                Event::Readable(_) => {
                    links.read(link, &mut messages);
                    for message in messages.iter() {
                        if let Some(welcome) = self.on_message(now, index, &message, links)? {
                            self.contacts
                                .iter()
                                .filter_map(|contact| contact.stage.link())
                                .filter(|&other| other != link || !welcome.is_heir)
                                .for_each(|other| links.close(other));
                            return Ok(Some((welcome, link)));
                        }
                    }
                }
                Event::Drained(_) => {}
                Event::Down(_, error) => self.give_up(now, index, &error, links),
            }
        }
        self.dial(now, links);
        self.apply(now, links)?;
        self.complain(now);
        Ok(None)
    }

    pub fn deadline(&self, now: Duration) -> Duration {
        self.contacts.iter().map(|contact| contact.due).fold(now + RETRY_MAX, Duration::min)
    }

    fn on_message(
        &mut self,
        now: Duration,
        index: usize,
        message: &[u8],
        links: &mut Links,
    ) -> Result<Option<Welcome>, NodeState> {
        match self.contacts[index].stage {
            Stage::Up(link, binding) => match decode(message) {
                Ok(Opening::Passport(passport)) => {
                    match self.config.anchor.verify_passport(&passport, binding.remote) {
                        Ok(_) => {
                            links.admit(now, link, Standing::Client, Protection::Confidential);
                            self.contacts[index].stage = Stage::Known(link, binding);
                        }
                        Err(refusal) => self.give_up(now, index, &refusal, links),
                    }
                }
                _ => self.give_up(now, index, &"the CAS waits for its owner", links),
            },
            Stage::Applied(_) => match verdict(message) {
                Ok(welcome) => {
                    self.unanswered -= 1;
                    return Ok(Some(welcome));
                }
                Err(
                    refusal @ (Refusal::WrongToken(_) | Refusal::Evidence(_) | Refusal::Retired),
                ) => {
                    self.unanswered -= 1;
                    return Err(NodeState::Refused(refusal));
                }
                Err(refusal) => {
                    self.unanswered -= 1;
                    self.contacts[index].retry = self.contacts[index].retry.max(RETRY_MAX / 3);
                    self.give_up(now, index, &refusal, links);
                }
            },
            _ => {}
        }
        Ok(None)
    }

    fn give_up(&mut self, now: Duration, index: usize, cause: &dyn ToString, links: &mut Links) {
        let contact = &mut self.contacts[index];
        if let Some(link) = contact.stage.link() {
            links.close(link);
        }
        *contact = Contact {
            stage: Stage::Idle,
            due: now + contact.retry,
            retry: RETRY_MAX.min(contact.retry * 3 / 2),
        };
        self.obstacles.insert(index, cause.to_string());
    }

    fn dial(&mut self, now: Duration, links: &mut Links) {
        for index in 0..self.contacts.len() {
            let contact = &mut self.contacts[index];
            match contact.stage {
                _ if now < contact.due => {}
                Stage::Idle => {
                    contact.stage =
                        Stage::Dialled(links.dial(now, self.config.contacts[index].as_str()));
                    contact.due = now + PATIENCE;
                }
                _ => self.give_up(now, index, &"no answer in time", links),
            }
        }
    }

    /// The token goes only to a contact that has shown a passport of this cluster.
    fn apply(&mut self, now: Duration, links: &mut Links) -> Result<(), NodeState> {
        if self.contacts.iter().any(|contact| matches!(contact.stage, Stage::Applied(_))) {
            return Ok(());
        }
        let known =
            self.contacts.iter_mut().filter(|contact| matches!(contact.stage, Stage::Known(..)));
        let Some(contact) = known.min_by_key(|contact| contact.due) else { return Ok(()) };
        let Stage::Known(link, binding) = contact.stage else { return Ok(()) };
        let evidence = (self.attester.evidence(&report_data("replica", &binding)))
            .map_err(|error| NodeState::Failed(format!("cannot produce evidence: {error}")))?;
        let (seat, token) = (self.config.seat.clone(), self.config.token.clone());
        links.send_bytes(
            link,
            &encode(&Hello::Join(Application { seat, token, boot_key: self.boot_key, evidence })),
        );
        self.unanswered += 1;
        // The attester may have taken long, so the wait is timed from the next turn.
        (contact.stage, contact.due) = (Stage::Applying(link), now);
        Ok(())
    }

    fn complain(&mut self, now: Duration) {
        if now >= *self.complain_at.get_or_insert(now + Duration::from_secs(1)) {
            self.complain_at = Some(now + COMPLAINT_INTERVAL);
            for (&index, obstacle) in &self.obstacles {
                tracing::warn!("not yet admitted by {}: {obstacle}", self.config.contacts[index]);
            }
        }
    }
}
