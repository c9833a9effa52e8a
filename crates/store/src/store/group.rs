//! Several steps with nothing between them.

use recipe_wire::kv::{
    Command, GROUP_BYTES_TARGET, GroupWriter, Item, Outcome, Refusal, Run, Step, Watch,
};

use super::{Fault, Stop, Store};
use crate::HostMemory;

impl<H: HostMemory> Store<H> {
    pub(super) fn transact<'a>(
        &mut self,
        watches: Run<'a, Watch<'a>>,
        steps: Run<'a, Step<'a>>,
        scope: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), Stop> {
        match (0..).zip(watches).find(|&(_, watch)| !self.is_unchanged(watch)) {
            Some((index, _)) => Outcome::ConditionFailed { index }.encode(reply),
            None => self.take_steps(steps, scope, reply)?,
        }
        Ok(())
    }

    pub(super) fn take_steps<'a>(
        &mut self,
        steps: impl Iterator<Item = Step<'a>>,
        scope: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        let group = GroupWriter::begin(reply);
        let spent_bytes_max = self.spent_bytes(reply) + GROUP_BYTES_TARGET;
        for step in steps {
            let taken = match step {
                _ if self.spent_bytes(reply) > spent_bytes_max && reads(step) => {
                    Err(Refusal::GroupTooLarge.into())
                }
                Step::Query(query) => self.answer(query, scope, reply),
                Step::Command(command) => self.execute(command, scope, reply),
            };
            taken.or_else(|stop| stop.report(reply))?;
        }
        group.finish(reply);
        Ok(())
    }

    fn is_unchanged(&self, Watch { key, version, existed }: Watch<'_>) -> bool {
        let slot = self.index.find(key);
        self.live(slot).is_some() == existed
            && slot.is_none_or(|slot| self.index[slot].version() <= version)
            && (existed || !self.departures.may_include(key, version))
    }
}

/// Whether a step may cost far more than its own length.
fn reads(step: Step<'_>) -> bool {
    match step {
        Step::Query(_) | Step::Command(Command::Append { .. }) => true,
        Step::Command(Command::Set { returns_old, .. } | Command::Remove { returns_old, .. }) => {
            returns_old
        }
        Step::Command(_) => false,
    }
}
