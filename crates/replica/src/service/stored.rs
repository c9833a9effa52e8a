//! The data as a journal holds it: a snapshot's chunks, and then batches or changes to registers.

use std::ops::Bound;

use recipe_store::{Damaged, ENTRY_OVERHEAD_BYTES, Progress};
use recipe_wire::Reader;
use recipe_wire::kv::{Item, Run};
use recipe_wire::registers::Change;

use super::Service;
use crate::Counters;
use crate::group::{Replicated, commands};

/// About what a snapshot spends on an entry besides its key and value.
const STORED_OVERHEAD_BYTES: u64 = 12;
/// How many keys are listed at a time.
const REGISTERS_PER_LOOK: usize = 256;

impl Service {
    pub fn snapshot_bytes(&self) -> u64 {
        let usage = self.machine.usage();
        usage
            .used_bytes
            .saturating_sub(usage.entries * (ENTRY_OVERHEAD_BYTES - STORED_OVERHEAD_BYTES))
    }

    /// A chunk is what a peer would be sent, so [`Replicated::import`] reads it.
    pub fn export_next(
        &mut self,
        cursor: &mut Vec<u8>,
        budget_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        let start = out.len();
        let progress = self.export(cursor, budget_bytes, out)?;
        let part = Reader::new(&out[start..]).bytes().expect("the machine's part comes first");
        *cursor = self.machine.cursor_after(part);
        Ok(progress)
    }

    /// Goes through the registers in key order. The cursor is the least key not yet passed.
    pub fn export_registers(
        &mut self,
        cursor: &mut Vec<u8>,
        budget_bytes: usize,
        out: &mut Vec<u8>,
    ) -> Result<Progress, Damaged> {
        let (registers, end) = (self.machine.registers().ok_or(Damaged)?, out.len() + budget_bytes);
        let (mut keys, mut value) = (Vec::new(), Vec::new());
        loop {
            registers.visit(Bound::Included(cursor), &mut |key, _, _| {
                keys.push(key.to_vec());
                keys.len() < REGISTERS_PER_LOOK
            });
            if keys.is_empty() {
                return Ok(Progress::Complete);
            }
            for key in keys.drain(..) {
                value.clear();
                let (stamp, has_value) = registers.read(&key, &mut value).map_err(|_| Damaged)?;
                Change::Merge(&key, stamp, has_value.then_some(&value)).encode(out);
                *cursor = key;
                cursor.push(0);
                if out.len() >= end {
                    return Ok(Progress::Partial);
                }
            }
        }
    }

    pub fn replay(&mut self, log: &[u8]) -> Result<(), Damaged> {
        let (mut log, mut reply, counters) =
            (Reader::new(log), Vec::new(), &mut Counters::default());
        while !log.is_empty() {
            for (_, command) in commands(log.bytes().map_err(|_| Damaged)?).1 {
                reply.clear();
                self.apply(command, &mut reply, counters)?;
            }
        }
        Ok(())
    }

    pub fn merge(&mut self, changes: &[u8]) -> Result<(), Damaged> {
        let registers = self.machine.registers().ok_or(Damaged)?;
        for change in Run::parse(changes).map_err(|_| Damaged)? {
            match change {
                Change::Merge(key, stamp, value) => {
                    registers.merge(key, stamp, value).map_err(|_| Damaged)?
                }
                Change::Forget(key, stamp) => registers.forget(key, stamp),
            }
        }
        Ok(())
    }

    /// Epochs start over, and the new roster already holds every revocation.
    pub fn begin_generation(&mut self, generation: u64) {
        (self.fence, self.seating) = (0, None);
        self.table.begin_generation(generation);
    }
}
