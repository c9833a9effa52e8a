//! Collects tombstones once no older value of their keys can come back.
//!
//! The sweeper has every replica store the tombstones. Each says so only when the operations
//! that it had open have ended, since those may carry an older value, and names the first
//! operation that cannot. All then drop the tombstones, and ignore stores from earlier operations
//! that are still on their way. Nothing is swept while a shadow copies or the voters change.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Duration;

use recipe_wire::registers::{Change, Sweeps};
use recipe_wire::{Incarnation, Malformed};
use serde::{Deserialize, Serialize};

use super::message::{Cell, RUN_BYTES};
use super::{Site, vouch};
use crate::Host;

/// How many keys one look for tombstones passes over.
const KEYS_PER_LOOK: usize = 16_384;

#[derive(Serialize, Deserialize)]
pub enum Message<'a> {
    Bury {
        epoch: u64,
        id: u64,
        #[serde(with = "serde_bytes")]
        tombstones: &'a [u8],
    },
    Buried {
        id: u64,
        first_safe: u64,
    },
    Forget {
        epoch: u64,
        first_safe: BTreeMap<Incarnation, u64>,
        #[serde(with = "serde_bytes")]
        tombstones: &'a [u8],
    },
}

#[derive(Hash)]
struct Burial {
    id: u64,
    tombstones: Vec<u8>,
    first_safe: BTreeMap<Incarnation, u64>,
}

#[derive(Default, Hash)]
pub struct Sweep {
    burial: Option<Burial>,
    /// By sweeper: its burial, and the operation before which all must end for it to be told.
    owed: BTreeMap<Incarnation, (u64, u64)>,
    /// A member's number for a burial is its first safe operation.
    sweeps: Sweeps,
    has_news: bool,
    after: Option<Vec<u8>>,
    look_at: Duration,
}

impl Sweep {
    /// Whether a coordinator's operation ended before some tombstone was collected.
    pub fn has_outlived(&self, coordinator: Incarnation, operation: u64) -> bool {
        self.sweeps.swept.get(&coordinator).is_some_and(|&first| operation < first)
    }

    /// Whether the record has changed since this was last asked.
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    pub fn record(&mut self, clock: u64) -> &Sweeps {
        self.sweeps.clock = clock;
        &self.sweeps
    }

    pub fn known(&self) -> &Sweeps {
        &self.sweeps
    }

    /// Takes over a peer's knowledge of past burials, which must outlast those who made them.
    pub fn learn(&mut self, theirs: &Sweeps) {
        self.has_news |= self.sweeps.absorb(theirs);
    }

    pub fn abandon(&mut self) {
        self.burial = None;
    }

    pub fn receive(
        &mut self,
        from: Incarnation,
        message: Message<'_>,
        site: &mut Site,
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        match message {
            // A replica that has heard of a later epoch may have served a shadow that the sweeper
            // does not know.
            Message::Bury { epoch, .. } if epoch != site.fence || epoch != site.view.epoch => {}
            Message::Bury { id, tombstones, .. } => {
                for cell in Cell::run(tombstones) {
                    let Cell { key, stamp, .. } = cell?;
                    site.merge(key, stamp, None, host.registers());
                }
                (self.sweeps.buried, self.has_news) = (site.next_id(), true);
                self.owed.insert(from, (id, self.sweeps.buried));
            }
            Message::Buried { id, first_safe } => {
                if let Some(burial) = self.burial.as_mut().filter(|burial| burial.id == id) {
                    burial.first_safe.insert(from, first_safe);
                }
            }
            Message::Forget { epoch, first_safe, tombstones } => {
                for (coordinator, first) in first_safe {
                    let known = self.sweeps.swept.entry(coordinator).or_default();
                    *known = first.max(*known);
                }
                self.sweeps.swept.retain(|coordinator, _| site.members.contains(coordinator));
                (self.sweeps.epoch, self.has_news) = (self.sweeps.epoch.max(epoch), true);
                for cell in Cell::run(tombstones) {
                    let Cell { key, stamp, .. } = cell?;
                    site.log(Change::Forget(key, stamp));
                    host.registers().forget(key, stamp);
                }
            }
        }
        Ok(())
    }

    /// `oldest` is the oldest open operation. `on_burial` is called when one begins here.
    pub fn turn(
        &mut self,
        oldest: Option<u64>,
        timeout: Duration,
        site: &mut Site,
        host: &mut dyn Host,
        on_burial: impl FnOnce(),
    ) -> Duration {
        let is_due = |_: &Incarnation, (_, first): &mut (u64, u64)| {
            oldest.is_none_or(|oldest| oldest >= *first)
        };
        for (sweeper, (id, first_safe)) in self.owed.extract_if(.., is_due).collect::<Vec<_>>() {
            self.tell(sweeper, Message::Buried { id, first_safe }, site, host);
        }
        if let Some(Burial { tombstones, first_safe, .. }) =
            self.burial.take_if(|burial| burial.first_safe.len() == site.members.len())
        {
            for member in site.members.clone() {
                self.tell(
                    member,
                    Message::Forget {
                        epoch: site.view.epoch,
                        first_safe: first_safe.clone(),
                        tombstones: &tombstones,
                    },
                    site,
                    host,
                );
            }
            self.look_at = self.look_at.min(host.now() + timeout / 6);
        }
        if host.now() >= self.look_at {
            (self.look_at, self.burial) = (host.now() + timeout, None);
            if self.begin_burial(site, host) {
                self.look_at += 3 * timeout;
                on_burial();
            }
        }
        self.look_at
    }

    fn begin_burial(&mut self, site: &mut Site, host: &mut dyn Host) -> bool {
        let is_stable = site.view.outgoing.is_empty() && site.view.shadows.is_empty();
        let is_linked = |&member: &Incarnation| member == site.me || host.is_linked(member);
        if !is_stable || !site.members.iter().all(is_linked) || !host.registers().has_tombstones() {
            return false;
        }
        let (after, mut tombstones, mut looked) = (self.after.take(), Vec::new(), 0);
        host.registers().visit(
            after.as_deref().map_or(Bound::Unbounded, Bound::Excluded),
            &mut |key, stamp, has_value| {
                if !has_value {
                    Cell { key, stamp, value: None }.encode(&mut tombstones);
                }
                looked += 1;
                self.after =
                    (looked == KEYS_PER_LOOK || tombstones.len() > RUN_BYTES).then(|| key.to_vec());
                self.after.is_none()
            },
        );
        if tombstones.is_empty() {
            return false;
        }
        let (epoch, id) = (site.view.epoch, site.next_id());
        for member in site.members.clone() {
            self.tell(member, Message::Bury { epoch, id, tombstones: &tombstones }, site, host);
        }
        self.burial = Some(Burial { id, tombstones, first_safe: BTreeMap::new() });
        true
    }

    fn tell(
        &mut self,
        to: Incarnation,
        message: Message<'_>,
        site: &mut Site,
        host: &mut dyn Host,
    ) {
        if to == site.me {
            self.receive(to, message, site, host).expect("its own messages are well formed");
        } else {
            vouch(to, &super::Message::Sweep(message), host);
        }
    }
}
