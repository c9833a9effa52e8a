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
    pub is_reporting: bool,
    reported: Duration,
}

impl Expiry {
    pub fn new(calendar: Calendar) -> Self {
        Self { calendar, is_reporting: false, reported: Duration::ZERO }
    }
}

impl Replica {
    /// Returns when it next may have something to report.
    pub(super) fn report_time(&mut self, now: Duration, links: &mut Links) -> Duration {
        let roster = self.council.state();
        let seat = roster.voters().position(|voter| voter == self.me.incarnation);
        let alarm = seat.and_then(|seat| self.data.state().machine.alarm(seat));
        let Some((seat, alarm)) = seat.zip(alarm).filter(|_| !self.expiry.is_reporting) else {
            return Duration::MAX;
        };
        let unix_ms = (self.expiry.calendar)(now);
        let rest = (self.timeout / 30).saturating_sub(now.abs_diff(self.expiry.reported));
        let wait = Duration::from_millis(alarm.saturating_sub(unix_ms)).max(rest);
        if !wait.is_zero() {
            return now + wait.min(self.timeout);
        }
        if self.data.outlook().writes.is_none() {
            return Duration::MAX;
        }
        let (seats, voters_since) = (roster.voters().count(), roster.voters_since);
        let report = Command::Time { voters_since, seat, seats, unix_ms };
        (self.expiry.is_reporting, self.expiry.reported) = (true, now);
        self.data.write(DataWaiter::Time, around!(self, now, links), |out| report.encode(out));
        now
    }
}
