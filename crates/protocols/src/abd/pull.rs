//! Each replica walks every peer's keys, and fetches the values that are newer there.
//!
//! The walk is slow and endless, to mend what lost messages left behind. It starts over at full
//! speed when a shadow fills, when the voters change, and when host memory was altered.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_wire::registers::Stamp;
use recipe_wire::{Incarnation, Malformed};

use super::Site;
use super::message::{Ask, Cell, RoundId, Tell, Verdict};
use crate::{Host, View};

const KEYS_PER_STEP: u32 = 512;

#[derive(Default, Hash)]
struct Walk {
    after: Option<Vec<u8>>,
    /// The step that is out, and when it left.
    asked: Option<(u64, Duration)>,
    /// The keys being fetched, and where the listing ended if more follow.
    fetching: (Vec<Vec<u8>>, Option<Vec<u8>>),
    /// Whether the peer could not show some value on this walk.
    has_gap: bool,
    /// Whether a walk that began since the last start over has ended without a gap.
    is_done: bool,
    step_at: Duration,
}

impl Walk {
    fn go_on(&mut self, after: Option<Vec<u8>>) {
        self.asked = None;
        if after.is_none() {
            self.is_done |= !std::mem::take(&mut self.has_gap);
        }
        self.after = after;
    }
}

#[derive(Hash)]
pub struct Pulls {
    walks: BTreeMap<Incarnation, Walk>,
    /// Whether this replica is a founder, or has once pulled from a quorum.
    is_filled: bool,
    /// Whether it has pulled from a quorum since the voters last changed.
    has_settled: bool,
    /// How many values have been found destroyed, and how many still are.
    losses: (u64, u64),
}

impl Pulls {
    pub fn new(is_founder: bool) -> Self {
        Self { walks: BTreeMap::new(), is_filled: is_founder, has_settled: true, losses: (0, 0) }
    }

    pub fn is_filled(&self) -> bool {
        self.is_filled
    }

    pub fn has_settled(&self) -> bool {
        self.has_settled
    }

    pub fn is_sound(&self) -> bool {
        self.losses.1 == 0
    }

    /// Each request of the new walks fences its peer, so nothing that the old voters complete
    /// on their own can land behind a walk.
    pub fn follow(&mut self, old: &View, new: &View, me: Incarnation) {
        if new.voters_since != old.voters_since {
            self.walks.clear();
            self.has_settled = false;
        }
        self.has_settled |= new.outgoing.is_empty();
        let donors = || new.voters.iter().chain(&new.outgoing).filter(move |&&donor| donor != me);
        self.walks.retain(|peer, _| donors().any(|donor| donor == peer));
        for &donor in donors() {
            self.walks.entry(donor).or_default().asked = None;
        }
    }

    pub fn link_reset(&mut self, peer: Incarnation) {
        self.walks.entry(peer).and_modify(|walk| walk.asked = None);
    }

    /// An answer that is on its way may hold a value whose tombstone is about to be collected.
    pub fn forget_answers(&mut self) {
        self.walks.values_mut().for_each(|walk| walk.asked = None);
    }

    pub fn turn(&mut self, timeout: Duration, site: &mut Site, host: &mut dyn Host) -> Duration {
        self.take_stock(site, host);
        let is_urgent = !(self.is_filled && self.has_settled && self.is_sound());
        let (now, mut next) = (host.now(), Duration::MAX);
        for (&peer, walk) in &mut self.walks {
            walk.asked.take_if(|&mut (_, sent)| now.abs_diff(sent) >= 4 * timeout);
            if walk.asked.is_some() || !host.is_linked(peer) {
                continue;
            }
            let is_hurried =
                is_urgent && !walk.is_done && (walk.after.is_some() || walk.step_at.is_zero());
            if is_hurried || now >= walk.step_at {
                let operation = site.next_id();
                let ask =
                    Ask::List { prefix: &[], after: walk.after.as_deref(), limit: KEYS_PER_STEP };
                site.ask(peer, RoundId { operation, round: 0 }, ask, host);
                (walk.asked, walk.step_at) = (Some((operation, now)), now + timeout);
            }
            next = next.min(walk.step_at);
        }
        next
    }

    fn take_stock(&mut self, site: &Site, host: &mut dyn Host) {
        let losses = host.registers().losses();
        if losses.0 > self.losses.0 {
            self.walks.values_mut().for_each(|walk| *walk = Walk::default());
            if self.is_sound() {
                host.report_damage();
            }
        }
        self.losses = losses;
        let is_done = |peer| self.walks.get(&peer).is_some_and(|walk| walk.is_done);
        self.is_filled = self.is_filled || site.view.is_quorum(is_done);
        if !self.has_settled && self.is_sound() {
            let outgoing = &site.view.outgoing;
            self.has_settled =
                2 * outgoing.iter().filter(|&&peer| peer == site.me || is_done(peer)).count()
                    > outgoing.len();
        }
        // No peer has the value of some stamp that this replica may have vouched for. It cannot
        // take its word back, but a new incarnation has given none.
        if !self.is_sound() && self.walks.len() >= 2 && self.walks.values().all(|walk| walk.is_done)
        {
            host.retire();
        }
    }

    pub fn receive(
        &mut self,
        from: Incarnation,
        id: RoundId,
        tell: Tell<'_>,
        site: &mut Site,
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        let is_asked =
            |walk: &&mut Walk| walk.asked.is_some_and(|(operation, _)| operation == id.operation);
        let Some(walk) = self.walks.get_mut(&from).filter(is_asked) else { return Ok(()) };
        match tell {
            Tell::Listing { cells, more, .. } => {
                let (mut wanted, mut query, mut last) = (Vec::new(), Vec::new(), None);
                for cell in Cell::run(cells) {
                    let Cell { key, stamp, .. } = cell?;
                    if host.registers().needs(key, stamp) {
                        Cell { key, stamp: Stamp::default(), value: None }.encode(&mut query);
                        wanted.push(key.to_vec());
                    }
                    last = Some(key);
                }
                let end = last.filter(|_| more).map(<[u8]>::to_vec);
                if wanted.is_empty() {
                    walk.go_on(end);
                } else {
                    site.ask(from, RoundId { round: 1, ..id }, Ask::Query(&query), host);
                    walk.fetching = (wanted, end);
                }
            }
            Tell::Verdicts(verdicts) => {
                let ((wanted, end), mut covered) = (std::mem::take(&mut walk.fetching), 0);
                for (key, verdict) in wanted.iter().zip(Verdict::run(verdicts)) {
                    walk.has_gap |= match verdict? {
                        Verdict::Newer(stamp, value) => {
                            !site.merge(key, stamp, value, host.registers())
                        }
                        Verdict::Lost => true,
                        Verdict::Same | Verdict::Older => false,
                    };
                    covered += 1;
                }
                walk.go_on(if covered < wanted.len() {
                    wanted[..covered].last().cloned()
                } else {
                    end
                });
            }
            Tell::Stored => {}
        }
        Ok(())
    }
}
