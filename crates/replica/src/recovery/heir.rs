//! A founder's part in a recovery.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use recipe_journal::{
    Disk, Done, Error, Head, Holdings, Job, READ_BYTES, Reader, Summary, Survey, Vault,
};
use recipe_shield::{Entropy, Event, LinkId, Links};
use recipe_trust::Name;
use recipe_wire::decode;
use recipe_wire::frame::Messages;

use super::Message;
use crate::service::Service;

const PING_INTERVAL: Duration = Duration::from_secs(1);
const SILENCE_MAX: Duration = Duration::from_secs(30);

enum Step {
    Surveying(Box<Survey>),
    Pledging,
    /// For the bequest, or for the others to be ready.
    Waiting,
    Replaying(Box<Reader>),
    /// The CAS was told why, and hangs up.
    Failed(String),
}

/// Rebuilds the state before its replica takes part in anything.
pub struct Heir {
    seat: Name,
    cas: LinkId,
    pub vault: Vault,
    pub disk: Box<dyn Disk>,
    pub holdings: Holdings,
    /// See [`recipe_wire::registers::Sweeps::clock`].
    pub clock: u64,
    step: Step,
    /// What is left to replay.
    bequest: VecDeque<(Name, Summary)>,
    /// For whom each read from the disk is.
    readers: VecDeque<Name>,
    pinged: Duration,
}

impl Heir {
    pub fn new(seat: Name, cas: LinkId, vault: Vault, mut disk: Box<dyn Disk>) -> Self {
        tracing::info!("reading the disk, to recover as generation {}", vault.generation);
        let step = Step::Surveying(Box::new(Survey::begin(vault.clone(), true, &mut *disk)));
        let (holdings, bequest, readers) = Default::default();
        Self {
            seat,
            cas,
            vault,
            disk,
            holdings,
            clock: 0,
            step,
            bequest,
            readers,
            pinged: Duration::ZERO,
        }
    }

    pub fn deadline(&self) -> Duration {
        self.pinged + PING_INTERVAL
    }

    /// Returns the revoked credentials once the generation starts, or why it will not.
    pub fn turn(
        &mut self,
        now: Duration,
        service: &mut Service,
        entropy: &mut Entropy,
        links: &mut Links,
    ) -> Result<Option<BTreeSet<Name>>, String> {
        let mut messages = Messages::default();
        while let Some(event) = links.next_event(now) {
            match event {
                Event::Readable(link) if link == self.cas => links.read(link, &mut messages),
                Event::Down(link, _) if link == self.cas => return Err(self.last_word()),
                _ => continue,
            }
            for message in messages.iter() {
                let outcome = match decode(&message) {
                    Ok(Message::Start(revoked)) => {
                        links.close(self.cas);
                        return Ok(Some(revoked));
                    }
                    Ok(message) => self.on_message(message, service, links),
                    Err(malformed) => Err(malformed.to_string()),
                };
                outcome.unwrap_or_else(|cause| self.fail(cause, links));
            }
        }
        self.tend_disk(service, entropy, links).unwrap_or_else(|cause| self.fail(cause, links));
        if now.abs_diff(self.pinged) >= PING_INTERVAL {
            self.pinged = now;
            Message::Ping.send(self.cas, links);
        }
        match links.heard(self.cas) {
            Some(heard) if now.abs_diff(heard) < SILENCE_MAX => Ok(None),
            _ => Err(self.last_word()),
        }
    }

    fn last_word(&self) -> String {
        match &self.step {
            Step::Failed(cause) => cause.clone(),
            _ => "the recovery was called off; no data was changed".to_owned(),
        }
    }

    fn fail(&mut self, cause: String, links: &mut Links) {
        if !matches!(self.step, Step::Failed(_)) {
            Message::Failure(cause.clone()).send(self.cas, links);
            self.step = Step::Failed(cause);
        }
    }

    fn on_message(
        &mut self,
        message: Message<'_>,
        service: &mut Service,
        links: &mut Links,
    ) -> Result<(), String> {
        match (message, &self.step) {
            (Message::Bequest(segments), Step::Waiting) => {
                self.bequest = segments.into();
                self.open_next(links);
            }
            (Message::Fetch(seat, file, offset), _) => self.read(seat, file, offset),
            (Message::Bytes(_, bytes), _) => self.replay(bytes, service, links)?,
            _ => {}
        }
        Ok(())
    }

    fn tend_disk(
        &mut self,
        service: &mut Service,
        entropy: &mut Entropy,
        links: &mut Links,
    ) -> Result<(), String> {
        if let Step::Surveying(survey) = &mut self.step {
            if let Some(holdings) =
                survey.turn(&mut *self.disk).map_err(|error| error.to_string())?
            {
                (self.holdings, self.step) = (holdings, Step::Pledging);
                self.holdings.pledge(&self.vault, entropy, &mut *self.disk);
            }
            return Ok(());
        }
        while let Some(done) = self.disk.poll() {
            match (done.map_err(|cause| Error::Disk(cause).to_string())?, self.readers.pop_front())
            {
                (Done::Appended, None) if matches!(self.step, Step::Pledging) => {
                    Message::Testimony(self.holdings.clone()).send(self.cas, links);
                    self.step = Step::Waiting;
                }
                (Done::Read(bytes), Some(seat)) if bytes.len() <= READ_BYTES => {
                    match seat == self.seat {
                        true => self.replay(&bytes, service, links)?,
                        false => Message::Bytes(seat, &bytes).send(self.cas, links),
                    }
                }
                _ => return Err(Error::out_of_turn().to_string()),
            }
        }
        Ok(())
    }

    fn read(&mut self, seat: Name, file: String, offset: u64) {
        self.readers.push_back(seat);
        self.disk.submit(Job::Read(file, offset));
    }

    fn open_next(&mut self, links: &mut Links) {
        match self.bequest.front() {
            Some((_, segment)) => {
                self.step = Step::Replaying(Box::new(Reader::new(
                    self.vault.clone(),
                    segment.file.clone(),
                )));
                self.fetch(0, links);
            }
            None => {
                self.step = Step::Waiting;
                Message::Ready.send(self.cas, links);
            }
        }
    }

    fn fetch(&mut self, offset: u64, links: &mut Links) {
        let (seat, file) = (self.bequest[0].0.clone(), self.bequest[0].1.file.clone());
        if seat == self.seat {
            self.read(seat, file, offset);
        } else {
            Message::Fetch(seat, file, offset).send(self.cas, links);
        }
    }

    /// A host may hand over other bytes than it did for the survey, so the end is checked.
    fn replay(
        &mut self,
        bytes: &[u8],
        service: &mut Service,
        links: &mut Links,
    ) -> Result<(), String> {
        let Step::Replaying(reader) = &mut self.step else { return Ok(()) };
        let ((seat, segment), mut outcome) = (&self.bequest[0], Ok(()));
        let ending = reader.feed(bytes, segment.bytes, |head, body| {
            outcome = outcome.and_then(|()| match head {
                Head::Origin(_) => Ok(()),
                Head::Chunk | Head::Log(_) if !segment.origin.is_ordered => service.merge(body),
                Head::Chunk => crate::group::Replicated::import(service, body),
                Head::Log(_) => service.replay(body),
            });
        });
        outcome.map_err(|damaged| format!("{} cannot be replayed: {damaged}", segment.file))?;
        let is_as_surveyed = reader.good_bytes() == segment.bytes
            && reader.identity() == Some((segment.id, segment.generation));
        match ending {
            Ok(None) => {
                let offset = reader.offset();
                self.fetch(offset, links);
            }
            Ok(Some(_)) if is_as_surveyed => {
                self.clock = self.clock.max(segment.sweeps.clock);
                self.bequest.pop_front();
                self.open_next(links);
            }
            _ => {
                return Err(format!("{} changed on seat {seat} during the recovery", segment.file));
            }
        }
        Ok(())
    }
}
