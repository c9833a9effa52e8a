//! The first round of a read: finds the newest value of each of some keys.

use std::ops::Range;

use recipe_wire::Malformed;
use recipe_wire::registers::{Registers, Stamp};

use super::message::{Cell, RUN_BYTES, Verdict};
use super::{Set, Site};

#[derive(Hash)]
struct Finding {
    key: Range<usize>,
    /// The stamp that the query carried.
    asked: Stamp,
    stamp: Stamp,
    /// This replica's own stamp, even if its value is lost. Nothing older may be written back,
    /// since that could outlive a tombstone which this replica has vouched for.
    floor: Stamp,
    value: Option<Range<usize>>,
    /// Who has said how its register compares.
    witnesses: Set,
    /// Who holds `stamp` or a later one.
    holders: Set,
}

impl Finding {
    fn is_settled(&self, site: &Site) -> bool {
        site.is_quorum(self.witnesses) && self.stamp >= self.floor
    }
}

#[derive(Default, Hash)]
pub struct Query {
    /// The message.
    pub cells: Vec<u8>,
    /// Keys and values. A value is copied at once, as the register may move on meanwhile.
    bytes: Vec<u8>,
    findings: Vec<Finding>,
}

impl Query {
    pub fn bytes(&self) -> usize {
        self.cells.len() + self.bytes.len()
    }

    pub fn len(&self) -> usize {
        self.findings.len()
    }

    /// Adds a key, unless the round is full.
    pub fn add(&mut self, key: &[u8], vote: Set, registers: &mut dyn Registers) -> bool {
        if self.bytes.len() > RUN_BYTES {
            return false;
        }
        let key_range = self.keep(key);
        let (stamp, floor, has_value, vote) = match registers.read(key, &mut self.bytes) {
            Ok((stamp, has_value)) => (stamp, stamp, has_value, vote),
            Err(_) => (Stamp::default(), registers.stamp(key), false, 0),
        };
        Cell { key, stamp, value: None }.encode(&mut self.cells);
        let value = has_value.then_some(key_range.end..self.bytes.len());
        self.findings.push(Finding {
            key: key_range,
            asked: stamp,
            stamp,
            floor,
            value,
            witnesses: vote,
            holders: vote,
        });
        true
    }

    /// A newer value is also stored here, which among three replicas saves the write-back.
    pub fn hear(
        &mut self,
        from: Set,
        verdicts: &[u8],
        site: &mut Site,
        registers: &mut dyn Registers,
    ) -> Result<(), Malformed> {
        for (index, verdict) in (0..self.findings.len()).zip(Verdict::run(verdicts)) {
            let held = match verdict? {
                Verdict::Lost => continue,
                Verdict::Older => None,
                Verdict::Same => Some(self.findings[index].asked),
                Verdict::Newer(stamp, value) if stamp > self.findings[index].stamp => {
                    let is_kept = site.merge(
                        &self.bytes[self.findings[index].key.clone()],
                        stamp,
                        value,
                        registers,
                    );
                    let value = value.map(|value| self.keep(value));
                    let finding = &mut self.findings[index];
                    (finding.stamp, finding.value) = (stamp, value);
                    finding.holders = if is_kept { site.own_vote() } else { 0 };
                    Some(stamp)
                }
                Verdict::Newer(stamp, _) => Some(stamp),
            };
            let finding = &mut self.findings[index];
            finding.witnesses |= from;
            finding.holders |= if held == Some(finding.stamp) { from } else { 0 };
        }
        Ok(())
    }

    /// How many of the first keys a quorum has spoken of.
    pub fn settled(&self, site: &Site) -> usize {
        self.findings.iter().take_while(|finding| finding.is_settled(site)).count()
    }

    /// The newest contents of the settled keys, and whether a quorum is known to hold each.
    pub fn results<'a>(&'a self, site: &'a Site) -> impl Iterator<Item = (Cell<'a>, bool)> {
        self.findings.iter().take_while(|finding| finding.is_settled(site)).map(|finding| {
            let value = finding.value.clone().map(|range| &self.bytes[range]);
            let cell = Cell { key: &self.bytes[finding.key.clone()], stamp: finding.stamp, value };
            (cell, site.is_quorum(finding.holders))
        })
    }

    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }
}
