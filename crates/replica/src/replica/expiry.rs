//! Reports this host's time of day to the state machine, when a key waits for it to expire.

use std::time::Duration;

use recipe_shield::Links;

use super::clients::DataWaiter;
use super::{Replica, around};
use crate::service::Command;

/// Gives Unix milliseconds, and is told the turn's time.
pub type Calendar = Box<dyn Fn(Duration) -> u64>;

pub struct Expiry {
    calendar: Calendar,
    /// The reading that is on its way into the log.
    pending_ms: Option<u64>,
    /// The highest reading of this host that the state may hold.
    standing_ms: u64,
    reported: Duration,
}

impl Expiry {
    pub fn new(calendar: Calendar) -> Self {
        Self { calendar, pending_ms: None, standing_ms: 0, reported: Duration::ZERO }
    }

    pub fn end_report(&mut self, was_applied: bool) {
        let reading = self.pending_ms.take().unwrap_or_default();
        self.standing_ms = if was_applied { reading } else { self.standing_ms.max(reading) };
    }
}

impl Replica {
    /// Returns when it next may have something to report.
    pub(super) fn report_time(&mut self, now: Duration, links: &mut Links) -> Duration {
        // Vacant seats count, or the few that a recovery started would be a majority.
        let roster = self.council.state();
        let seat = roster.places.iter().position(|place| place.holder == Some(self.me.incarnation));
        let Some(seat) = seat.filter(|_| self.expiry.pending_ms.is_none()) else {
            return Duration::MAX;
        };
        let alarm = self.data.state().machine.alarm(seat);
        if alarm.is_none() && self.expiry.standing_ms == 0 {
            return Duration::MAX;
        }
        let unix_ms = (self.expiry.calendar)(now);
        // A clock that was set back withdraws its word, lest errors at different times add up.
        let alarm = if unix_ms < self.expiry.standing_ms { 0 } else { alarm.unwrap_or(u64::MAX) };
        let rest = (self.timeout / 30).saturating_sub(now.abs_diff(self.expiry.reported));
        let wait = Duration::from_millis(alarm.saturating_sub(unix_ms)).max(rest);
        if !wait.is_zero() {
            return now + wait.min(self.timeout);
        }
        if self.data.outlook().writes.is_none() {
            return Duration::MAX;
        }
        let (seats, seating) = (roster.places.len(), roster.seating());
        let report = Command::Time { seating, seat, seats, unix_ms };
        (self.expiry.pending_ms, self.expiry.reported) = (Some(unix_ms), now);
        self.data.write(DataWaiter::Time, around!(self, now, links), |out| report.encode(out));
        now
    }
}
