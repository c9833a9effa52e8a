use std::time::Duration;

/// The granter's half of a lease: its word that, for a term, it helps nobody else decide batches.
///
/// A jump of the clock counts for a third of the term at most, so it cannot cut the term short
/// at one stroke.
#[derive(Clone, Copy, Debug, Hash)]
pub(crate) struct Promise {
    term: Duration,
    left: Duration,
    looked: Duration,
}

impl Promise {
    /// With a term of zero it never stands.
    pub fn new(term: Duration) -> Self {
        Self { term, left: Duration::ZERO, looked: Duration::ZERO }
    }

    pub fn give(&mut self, now: Duration) {
        (self.left, self.looked) = (self.term, now);
    }

    pub fn stands(&mut self, now: Duration) -> bool {
        let passed = now.saturating_sub(std::mem::replace(&mut self.looked, now));
        self.left = self.left.saturating_sub(passed.min(self.term / 3));
        !self.left.is_zero()
    }
}
