//! How the outcomes of a command's steps become its reply.

use recipe_wire::Reader;
use recipe_wire::kv::{Deadline, Item, Outcome};

use super::{Answered, Listing, Rejection};
use crate::resp::Output;
use crate::shared::{Shared, unix_ms};

pub enum Shape {
    /// `OK`, or null if a condition failed.
    Done,
    /// A value or null.
    Value,
    /// An array of those.
    Values,
    /// The sum of what each step counted, found or changed.
    Sum,
    Length,
    Type,
    /// The time to live, in units of this many milliseconds.
    Ttl(u64),
    Scan(Box<Listing>),
    Keys(Box<Listing>),
}

/// Decodes outcomes until the bytes end or make no sense.
#[inline]
pub fn outcomes(bytes: &[u8]) -> impl Iterator<Item = Outcome<'_>> + Clone {
    let mut reader = Reader::new(bytes);
    std::iter::from_fn(move || Outcome::decode(&mut reader).ok())
}

impl Shape {
    /// Writes the reply, given the outcome of the operation that the steps became.
    #[inline]
    pub fn reply(&self, outcome: Outcome<'_>, shared: &Shared, out: &mut Output) {
        match outcome {
            Outcome::Group { outcomes: steps } => self.reply_to_steps(outcomes(steps), shared, out),
            step => self.reply_to_steps([step].into_iter(), shared, out),
        }
    }

    #[inline]
    pub fn reply_to_steps<'a>(
        &self,
        steps: impl Iterator<Item = Outcome<'a>> + Clone,
        shared: &Shared,
        out: &mut Output,
    ) {
        self.write(steps, shared, out).unwrap_or_else(|rejection| out.error(rejection));
    }

    #[inline]
    fn write<'a>(
        &self,
        steps: impl Iterator<Item = Outcome<'a>> + Clone,
        shared: &Shared,
        out: &mut Output,
    ) -> Answered {
        let mut last = Err(Rejection::UNINTELLIGIBLE);
        for step in steps.clone() {
            if let Outcome::Refused(refusal) = step {
                return Err(refusal.into());
            }
            last = Ok(step);
        }
        match (self, last?) {
            (Self::Done, Outcome::Written { .. }) => out.status("OK"),
            (Self::Done, Outcome::ConditionFailed { .. }) => out.null(),
            (Self::Value, step) => value(step, out),
            (Self::Values, _) => {
                out.array(steps.clone().count());
                steps.for_each(|step| value(step, out));
            }
            (Self::Sum, _) => out.integer(steps.map(number).sum::<i64>()),
            (Self::Length, Outcome::Facts { value_bytes, .. }) => out.integer(value_bytes),
            (Self::Length, Outcome::Missing { .. }) => out.integer(0),
            (Self::Type, Outcome::Facts { .. }) => out.status("string"),
            (Self::Type, Outcome::Missing { .. }) => out.status("none"),
            (Self::Ttl(_), Outcome::Missing { .. }) => out.integer(-2),
            (Self::Ttl(_), Outcome::Facts { deadline: Deadline::NEVER, .. }) => out.integer(-1),
            (Self::Ttl(unit_ms), Outcome::Facts { deadline, .. }) => {
                let left_ms = deadline.0.saturating_sub(unix_ms().unsigned_abs());
                out.integer(left_ms.saturating_add(unit_ms / 2) / unit_ms);
            }
            (Self::Scan(listing), page) => listing.reply_to_scan(page, shared, out)?,
            (Self::Keys(listing), page) => listing.reply_to_keys(page, shared, out)?,
            _ => return Err(Rejection::UNINTELLIGIBLE),
        }
        Ok(())
    }
}

#[inline]
fn value(step: Outcome<'_>, out: &mut Output) {
    match step {
        Outcome::Value { value, .. } => out.bulk(value),
        Outcome::Absent => out.null(),
        _ => out.error(Rejection::UNINTELLIGIBLE),
    }
}

fn number(step: Outcome<'_>) -> i64 {
    match step {
        Outcome::Counter { value } => value,
        Outcome::Written { .. } | Outcome::Deleted { existed: true } | Outcome::Facts { .. } => 1,
        _ => 0,
    }
}
