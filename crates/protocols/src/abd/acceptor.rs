//! A replica's answers to coordinators.

use std::cmp::Ordering;
use std::ops::Bound;

use recipe_wire::registers::Registers;
use recipe_wire::{Incarnation, Malformed};

use super::message::{Ask, Cell, Message, RUN_BYTES, RoundId, Tell, Verdict};
use super::{Abd, send, vouch};
use crate::Host;

impl Abd {
    pub(super) fn accept(
        &mut self,
        from: Incarnation,
        epoch: u64,
        id: RoundId,
        ask: Ask<'_>,
        host: &mut dyn Host,
    ) -> Result<(), Malformed> {
        if epoch < self.site.fence {
            return Ok(());
        }
        self.site.fence = epoch;
        let mut run = Vec::new();
        let tell = match ask {
            Ask::Query(cells) => {
                compare(cells, host.registers(), &mut run)?;
                Tell::Verdicts(&run)
            }
            Ask::Store(_) if self.sweep.has_outlived(from, id.operation) => return Ok(()),
            Ask::Store(cells) => {
                host.registers().prefetch(&mut Cell::keys(cells), true);
                let mut holds_all = true;
                for cell in Cell::run(cells) {
                    let Cell { key, stamp, value } = cell?;
                    holds_all &= self.site.merge(key, stamp, value, host.registers());
                }
                if !holds_all {
                    return Ok(());
                }
                Tell::Stored
            }
            Ask::List { prefix, after, limit } => {
                let more = list(prefix, after, limit, host.registers(), &mut run);
                Tell::Listing { cells: &run, more, sweeps: self.sweep.known().clone() }
            }
        };
        // A listing only names keys, and the first round of a put only reads the clock.
        let tell_by =
            if let Tell::Listing { .. } | Tell::Verdicts([]) = tell { send } else { vouch };
        tell_by(from, &Message::Tell { id, clock: self.site.clock, tell }, host);
        Ok(())
    }
}

fn compare(
    cells: &[u8],
    registers: &mut dyn Registers,
    verdicts: &mut Vec<u8>,
) -> Result<(), Malformed> {
    registers.prefetch(&mut Cell::keys(cells), false);
    let mut value = Vec::new();
    for cell in Cell::run(cells) {
        let Cell { key, stamp, .. } = cell?;
        value.clear();
        match registers.stamp(key).cmp(&stamp) {
            Ordering::Equal => Verdict::Same,
            Ordering::Less => Verdict::Older,
            Ordering::Greater => match registers.read(key, &mut value) {
                Ok((stamp, has_value)) => Verdict::Newer(stamp, has_value.then_some(&value)),
                Err(_) => Verdict::Lost,
            },
        }
        .encode(verdicts);
        if verdicts.len() > RUN_BYTES {
            break;
        }
    }
    Ok(())
}

/// Appends the next keys and their stamps, tombstones included. Returns whether more follow.
pub fn list(
    prefix: &[u8],
    after: Option<&[u8]>,
    mut limit: u32,
    registers: &dyn Registers,
    cells: &mut Vec<u8>,
) -> bool {
    let start =
        after.filter(|&after| after >= prefix).map_or(Bound::Included(prefix), Bound::Excluded);
    let mut more = false;
    registers.visit(start, &mut |key, stamp, _| {
        more = key.starts_with(prefix) && (limit == 0 || cells.len() > RUN_BYTES);
        if more || !key.starts_with(prefix) {
            return false;
        }
        Cell { key, stamp, value: None }.encode(cells);
        limit -= 1;
        true
    });
    more
}
