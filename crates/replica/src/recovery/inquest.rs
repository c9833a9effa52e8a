//! The CAS's part in a recovery.

use std::collections::{BTreeMap, BTreeSet};

use recipe_journal::Holdings;
use recipe_shield::{LinkId, Links};
use recipe_trust::{Charter, Name};
use recipe_wire::decode;

use super::verdict::Verdict;
use super::{Finding, Findings, Message, Stage, Terms};

pub struct Inquest {
    charter: Charter,
    pub terms: Terms,
    heirs: BTreeMap<Name, LinkId>,
    disks: BTreeMap<Name, Holdings>,
    ready: BTreeSet<Name>,
    revoked: BTreeSet<Name>,
    pub findings: Findings,
}

impl Inquest {
    pub fn new(charter: Charter, terms: Terms) -> Self {
        let seats = charter.seats.iter().filter(|seat| !terms.absent.contains(&seat.name));
        let disks = seats.map(|seat| (seat.name.clone(), None)).collect();
        Self {
            charter,
            terms,
            heirs: BTreeMap::new(),
            disks: BTreeMap::new(),
            ready: BTreeSet::new(),
            revoked: BTreeSet::new(),
            findings: Findings { disks, ..Findings::default() },
        }
    }

    pub fn admit(&mut self, seat: Name, link: LinkId) {
        self.heirs.insert(seat, link);
    }

    /// Returns whether another heir may take the seat, which it can until the verdict: an heir
    /// that is never told to start does nothing with its certificate.
    pub fn lose(&mut self, seat: &Name) -> bool {
        self.heirs.remove(seat);
        match self.findings.stage {
            Stage::Reading => {
                self.disks.remove(seat);
                self.findings.disks.insert(seat.clone(), None);
                return true;
            }
            Stage::Replaying => self.fail(seat, "its replica went away"),
            _ => {}
        }
        false
    }

    pub fn hear(&mut self, from: &Name, message: &[u8], links: &mut Links) {
        match (decode(message), &self.findings.stage) {
            (_, Stage::Done | Stage::Doubted | Stage::Failed(_)) => {}
            (Ok(Message::Ping), _) => self.tell(from, &Message::Ping, links),
            (Ok(Message::Failure(cause)), _) => self.fail(from, &cause),
            (Ok(Message::Testimony(disk)), Stage::Reading) => self.on_testimony(from, disk, links),
            (Ok(Message::Fetch(to, file, offset)), Stage::Replaying) => {
                self.tell(&to, &Message::Fetch(from.clone(), file, offset), links)
            }
            (Ok(Message::Bytes(to, bytes)), Stage::Replaying) => {
                self.tell(&to, &Message::Bytes(from.clone(), bytes), links)
            }
            (Ok(Message::Ready), Stage::Replaying) => self.on_ready(from, links),
            _ => self.fail(from, "it broke the protocol"),
        }
    }

    fn on_testimony(&mut self, from: &Name, disk: Holdings, links: &mut Links) {
        let finding = Finding {
            furthest: disk.segments.iter().map(|segment| segment.rank()).max(),
            bytes: disk.segments.iter().map(|segment| segment.bytes).sum(),
            damage: disk.damage.clone(),
        };
        self.findings.disks.insert(from.clone(), Some(finding));
        self.disks.insert(from.clone(), disk);
        if self.disks.len() < self.findings.disks.len() {
            return;
        }
        self.findings.stage = match Verdict::reach(&self.disks, &self.charter, &self.terms) {
            Ok(verdict) => self.announce(verdict, links),
            Err(cause) => Stage::Failed(cause),
        };
    }

    fn announce(&mut self, verdict: Verdict, links: &mut Links) -> Stage {
        self.findings.doubts.clone_from(&verdict.doubts);
        if !verdict.doubts.is_empty() && !self.terms.accepts_loss {
            return Stage::Doubted;
        }
        for (seat, &link) in &self.heirs {
            Message::Bequest(verdict.bequest(seat)).send(link, links);
        }
        self.revoked = verdict.revoked;
        Stage::Replaying
    }

    fn on_ready(&mut self, from: &Name, links: &mut Links) {
        self.ready.insert(from.clone());
        if self.ready.len() == self.disks.len() {
            let start = Message::Start(std::mem::take(&mut self.revoked));
            self.heirs.values().for_each(|&link| start.send(link, links));
            self.findings.stage = Stage::Done;
        }
    }

    fn tell(&self, seat: &Name, message: &Message<'_>, links: &mut Links) {
        self.heirs.get(seat).inspect(|&&link| message.send(link, links));
    }

    fn fail(&mut self, seat: &Name, cause: &str) {
        self.findings.stage = Stage::Failed(format!("seat {seat}: {cause}"));
    }
}
