//! Measures round trips, and says from them how long to wait for an answer, as in RFC 6298.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// How long an acknowledgement may wait for a segment to travel with.
pub const ACKNOWLEDGEMENT_DELAY: Duration = Duration::from_millis(1);
const GRANULARITY: Duration = Duration::from_millis(1);
const UNMEASURED: Duration = Duration::from_millis(100);
/// Back-off stops here, so that a path that heals is soon noticed.
const BACK_OFF_MAX: Duration = Duration::from_millis(500);
const SAMPLE_MAX: Duration = Duration::from_secs(2);
const BURSTS_MAX: usize = 32;

#[derive(Default, Hash)]
pub struct RoundTrip {
    /// The smoothed time and its mean deviation.
    estimate: Option<(Duration, Duration)>,
    /// The numbers of datagrams that want an answer, and when they left.
    bursts: VecDeque<(Range<u64>, Duration)>,
}

impl RoundTrip {
    pub fn sent(&mut self, now: Duration, numbers: Range<u64>) {
        if self.bursts.len() == BURSTS_MAX {
            self.bursts.pop_back();
        }
        self.bursts.push_back((numbers, now));
    }

    /// Notes the highest number that the other end has seen.
    pub fn echoed(&mut self, now: Duration, number: u64) {
        while let Some((numbers, at)) = self.bursts.pop_front_if(|(it, _)| it.start <= number) {
            if numbers.contains(&number) {
                self.sample(now.saturating_sub(at).min(SAMPLE_MAX));
            }
        }
    }

    /// How long to wait for an answer after `failures` waits in vain.
    pub fn patience(&self, failures: u32) -> Duration {
        let first = self.estimate.map_or(UNMEASURED, |(smoothed, deviation)| {
            smoothed + GRANULARITY.max(4 * deviation) + ACKNOWLEDGEMENT_DELAY
        });
        (first * (1 << failures.min(10))).min(BACK_OFF_MAX.max(first))
    }

    fn sample(&mut self, time: Duration) {
        self.estimate = Some(self.estimate.map_or((time, time / 2), |(smoothed, deviation)| {
            ((7 * smoothed + time) / 8, (3 * deviation + smoothed.abs_diff(time)) / 4)
        }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patience_follows_the_round_trip_and_backs_off_to_a_limit() {
        let (mut round_trip, millis) = (RoundTrip::default(), Duration::from_millis);
        for number in 0..50 {
            round_trip.sent(millis(100 * number), number..number + 1);
            round_trip.echoed(millis(100 * number + 20), number);
        }
        let patience = [0, 1, 2, 99].map(|failures| round_trip.patience(failures));
        assert_eq!(patience, [22, 44, 88, 500].map(millis));
    }
}
