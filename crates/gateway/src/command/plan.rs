//! The steps of a command or transaction, on their way to being one operation.

use std::rc::Rc;

use recipe_wire::REQUEST_BYTES_MAX;
use recipe_wire::kv::{Command, Item, Query, Run, STEPS_MAX, Step};

use super::Rejection;
use crate::IDLE_BYTES_MAX;
use crate::shared::Shared;

/// The most that a tag and two lengths add to an operation.
const FRAMING_BYTES_MAX: usize = 16;

/// The shards that some steps touch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Place {
    #[default]
    Nowhere,
    Shard(usize),
    /// Each shard by itself.
    Everywhere,
    /// More than one, so the steps cannot be atomic.
    Scattered,
}

impl Place {
    #[inline]
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Nowhere, place) | (place, Self::Nowhere) => place,
            (Self::Shard(one), Self::Shard(other)) if one == other => self,
            _ => Self::Scattered,
        }
    }
}

pub struct Plan {
    pub shared: Rc<Shared>,
    steps: Vec<u8>,
    pub count: usize,
    pub writes: bool,
    pub place: Place,
}

impl Plan {
    pub fn new(shared: Rc<Shared>) -> Self {
        Self { shared, steps: Vec::new(), count: 0, writes: false, place: Place::Nowhere }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.steps.clear();
        self.steps.shrink_to(IDLE_BYTES_MAX);
        (self.count, self.writes, self.place) = (0, false, Place::Nowhere);
    }

    #[inline]
    pub fn place_of(&self, key: &[u8]) -> Place {
        Place::Shard(self.shared.hub.shard_of(key))
    }

    pub fn everywhere(&self) -> Place {
        if self.shared.hub.shards() == 1 { Place::Shard(0) } else { Place::Everywhere }
    }

    #[inline]
    pub fn read(&mut self, key: &[u8], query: Query<'_>) {
        self.add(self.place_of(key), Step::Query(query));
    }

    #[inline]
    pub fn write(&mut self, key: &[u8], command: Command<'_>) {
        self.add(self.place_of(key), Step::Command(command));
    }

    #[inline]
    pub fn add(&mut self, place: Place, step: Step<'_>) {
        step.encode(&mut self.steps);
        self.count += 1;
        self.writes |= matches!(step, Step::Command(_));
        self.place = self.place.and(place);
    }

    /// Checks that the steps can be one operation, beside `other_bytes`.
    #[inline]
    pub fn check(&self, other_bytes: usize) -> Result<(), Rejection> {
        let bytes = self.steps.len() + other_bytes + FRAMING_BYTES_MAX;
        match self.place {
            Place::Scattered => Err(Rejection::CROSS_SHARD),
            _ if self.count > STEPS_MAX || bytes > REQUEST_BYTES_MAX => Err(Rejection::too_long()),
            _ => Ok(()),
        }
    }

    /// The length of the steps.
    pub fn bytes(&self) -> usize {
        self.steps.len()
    }

    /// Appends the steps as one operation: the step itself, if there is only one.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        if self.count == 1 {
            out.extend_from_slice(&self.steps)
        } else {
            self.encode_group(&[], out)
        }
    }

    /// Appends an operation whose outcome is a group. With watches, the plan must count as writing.
    pub fn encode_group(&self, watches: &[u8], out: &mut Vec<u8>) {
        if self.writes {
            Command::Transaction { watches: parse(watches), steps: parse(&self.steps) }.encode(out);
        } else {
            Query::Group { queries: parse(&self.steps) }.encode(out);
        }
    }
}

fn parse<'a, T: Item<'a>>(bytes: &'a [u8]) -> Run<'a, T> {
    Run::parse(bytes).expect("the gateway encoded them")
}
