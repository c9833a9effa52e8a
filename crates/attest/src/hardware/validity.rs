use crate::{Rejection, When};

/// The UNIX times between which something is valid.
#[derive(Clone, Copy)]
pub struct Validity {
    pub from: u64,
    pub until: u64,
}

impl Validity {
    /// When all of `parts` are valid together.
    pub fn of_all(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().fold(Self { from: 0, until: u64::MAX }, |all, part| Self {
            from: all.from.max(part.from),
            until: all.until.min(part.until),
        })
    }

    /// The earliest valid moment that `when` allows.
    pub fn moment(self, when: When) -> Result<u64, Rejection> {
        let needed = match when {
            When::At(now) if now < self.from => return Err(Rejection::Premature(self.from)),
            When::At(now) => now,
            When::NotBefore(floor) => floor.max(self.from),
        };
        if needed > self.until {
            return Err(Rejection::Expired { until: self.until, needed });
        }
        Ok(needed)
    }
}
