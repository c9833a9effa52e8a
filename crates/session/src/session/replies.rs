//! What a session does with what it hears.

use std::fmt::Display;
use std::time::Duration;

use recipe_shield::{Event, LinkId};
use recipe_trust::Refusal;
use recipe_wire::Reader;

use super::{Failure, OPEN, RequestId, Session};
use crate::message::{Reply, Setback};
use crate::routes::Stage;

impl Session {
    pub(super) fn on_event(&mut self, now: Duration, event: Event) {
        match event {
            Event::Up(link, binding) => {
                if let Some(route) = self.routes.get(link) {
                    route.link = Some((link, Stage::AwaitingOpening(binding)));
                }
            }
            Event::Readable(link) => {
                let mut messages = std::mem::take(&mut self.messages);
                self.links.read(link, &mut messages);
                for message in messages.iter() {
                    if let Err(refusal) = self.on_message(now, link, &message) {
                        self.on_refusal(link, refusal);
                    }
                }
                self.messages = messages;
            }
            Event::Drained(_) => {}
            Event::Down(link, error) => self.drop_link(link, &error),
        }
    }

    pub(super) fn drop_link(&mut self, link: LinkId, cause: &dyn Display) {
        let Some(route) = self.routes.get(link) else { return };
        (route.link, route.owing_since) = (None, None);
        let address = route.address.clone();
        self.links.close(link);
        let mut mattered = !self.routes.any_ready();
        for pending in self.pending.values_mut() {
            if pending.sent == Some(link) {
                pending.lose();
                mattered = true;
            }
        }
        if mattered {
            self.obstacle = format!("{address}: {cause}");
        }
    }

    /// A replica's word on the credential is final. An impostor at one address is not.
    fn on_refusal(&mut self, link: LinkId, refusal: Refusal) {
        if let Some(route) = self.routes.get(link) {
            route.refused = true;
        }
        self.drop_link(link, &refusal);
        let is_final = matches!(refusal, Refusal::ForeignCredential | Refusal::Revoked(_));
        if is_final || self.routes.refused_by_all() {
            self.abandon(&Failure::Refused(refusal), |_| true);
        }
    }

    fn on_message(&mut self, now: Duration, link: LinkId, message: &[u8]) -> Result<(), Refusal> {
        if self.routes.get(link).is_none_or(|route| route.link != Some((link, Stage::Ready))) {
            let generation = self.routes.generation;
            self.routes.greet(now, link, message, &self.identity, &mut self.links)?;
            if self.routes.generation != generation {
                self.seen = 0;
            }
            return Ok(());
        }
        let reply = Reply::decode(message).map_err(|_| Refusal::Malformed)?;
        if let Reply::Answer(id, ..) | Reply::Setback(id, _) = reply {
            self.note_reply(now, link, RequestId(id));
        }
        match reply {
            Reply::Answer(id, _, body) if RequestId(id) == OPEN => {
                let number = Reader::new(body).number().map_err(|_| Refusal::Malformed)?;
                self.number.get_or_insert(number);
                self.pending.remove(&OPEN);
            }
            Reply::Answer(id, index, body) => {
                (self.timeouts, self.seen) = (0, self.seen.max(index));
                self.complete(RequestId(id), Ok(body.to_vec()));
            }
            Reply::Setback(id, setback) => self.on_setback(now, link, RequestId(id), setback),
            Reply::Directory(directory) => {
                self.routes.learn(link, directory, &self.identity.anchor, &mut self.links)
            }
        }
        Ok(())
    }

    /// A reply that comes after its request's deadline does not count for the seat.
    fn note_reply(&mut self, now: Duration, link: LinkId, id: RequestId) {
        let owes_more =
            self.pending.iter().any(|(&other, pending)| other != id && pending.sent == Some(link));
        if let Some(route) = self.routes.get(link).filter(|_| self.pending.contains_key(&id)) {
            route.owing_since = owes_more.then_some(now);
        }
    }

    fn on_setback(&mut self, now: Duration, link: LinkId, id: RequestId, setback: Setback) {
        let Some(pending) = self.pending.get_mut(&id) else { return };
        if pending.sent != Some(link) {
            return;
        }
        match setback {
            Setback::Interrupted | Setback::Stalled => pending.lose(),
            Setback::Refused(_) | Setback::Declined(_) | Setback::Expired => pending.sent = None,
        }
        match setback {
            Setback::Refused(refusal) if id == OPEN => {
                self.abandon(&Failure::Refused(refusal), |pending| pending.kind.is_write());
            }
            Setback::Refused(refusal) => self.complete(id, Err(Failure::Refused(refusal))),
            Setback::Declined(refusal) => {
                self.paused_until = now + self.routes.timeout / 30;
                self.routes.avoid(link, now + self.routes.timeout / 6);
                self.obstacle = refusal.to_string();
            }
            Setback::Expired => {
                if self.number == pending.session {
                    self.number = None;
                }
            }
            Setback::Interrupted => self.obstacle = "the leader changed".to_owned(),
            Setback::Stalled => {
                self.routes.avoid(link, now + 2 * self.routes.timeout);
                self.obstacle = "no quorum answered in time".to_owned();
            }
        }
    }
}
