//! The deadlines of the entries that have one. The others cost nothing here.

use std::collections::BTreeMap;

use foldhash::quality::FixedState;
use hashbrown::HashMap;
use recipe_wire::kv::Deadline;

use crate::index::Slot;

/// Entries are known by their versions, which are unique and the same on every replica.
pub struct Deadlines {
    by_version: HashMap<u64, Deadline, FixedState>,
    in_order: BTreeMap<(Deadline, u64), Slot>,
    /// The first of `in_order`, which every read looks at.
    earliest: Deadline,
}

impl Deadlines {
    pub fn new() -> Self {
        let (by_version, in_order) = (HashMap::default(), BTreeMap::new());
        Self { by_version, in_order, earliest: Deadline::NEVER }
    }

    #[inline]
    pub fn earliest(&self) -> Deadline {
        self.earliest
    }

    #[inline]
    pub fn of(&self, version: u64) -> Deadline {
        self.by_version.get(&version).copied().unwrap_or(Deadline::NEVER)
    }

    /// The entries, earliest first.
    pub fn iter(&self) -> impl Iterator<Item = (Deadline, Slot)> {
        self.in_order.iter().map(|(&(deadline, _), &slot)| (deadline, slot))
    }

    #[inline]
    pub fn insert(&mut self, version: u64, slot: Slot, deadline: Deadline) {
        if deadline != Deadline::NEVER {
            self.by_version.insert(version, deadline);
            self.in_order.insert((deadline, version), slot);
            self.earliest = self.earliest.min(deadline);
        }
    }

    #[inline]
    pub fn remove(&mut self, version: u64) {
        if self.earliest != Deadline::NEVER
            && let Some(deadline) = self.by_version.remove(&version)
        {
            self.in_order.remove(&(deadline, version));
            let first = self.iter().next();
            self.earliest = first.map_or(Deadline::NEVER, |(deadline, _)| deadline);
        }
    }
}
