//! The holder's half of a lease, after T-Lease (Trach et al., SoCC 2020).
//!
//! Each replica that confirms a read promises, for the granter's term from when it answers, to
//! help nobody else decide batches. The holder counts a shorter term from before it asked. While
//! every clock keeps within the stated drift, the granters' terms contain the holder's.

use std::time::Duration;

/// What a protocol names its holder's present tenure by. A lease does not outlive it.
type Tenure = u64;

pub struct Lease {
    term: Duration,
    /// A longer gap between turns is a pause, during which the clock may have been tampered with.
    gap_max: Duration,
    last_turn: Duration,
    /// The read that may renew it: its ticket, and when and in which tenure it began.
    asked: Option<(u64, Duration, Tenure)>,
    held: Option<(Duration, Tenure)>,
}

/// The granter's term. It is shorter than any election timeout, so it costs Raft no time.
pub fn granter_term(timeout: Duration, drift_percent: u32) -> Duration {
    if drift_percent == 0 { Duration::ZERO } else { timeout * 9 / 10 }
}

impl Lease {
    /// Allows for a granter's clock that is fast by the drift and a holder's that is slow by it.
    pub fn new(granter_term: Duration, drift_percent: u32) -> Self {
        Self {
            term: granter_term * (100 - drift_percent) / (100 + drift_percent),
            gap_max: granter_term / 2,
            last_turn: Duration::ZERO,
            asked: None,
            held: None,
        }
    }

    /// Gives the lease up if the clock stood still, ran backwards or leapt.
    pub fn watch_clock(&mut self, now: Duration) {
        let last = std::mem::replace(&mut self.last_turn, now);
        if now <= last || now - last > self.gap_max {
            (self.asked, self.held) = (None, None);
        }
    }

    pub fn ask(&mut self, ticket: u64, now: Duration, tenure: Option<Tenure>) {
        self.asked.take_if(|&mut (_, since, of)| now >= since + self.term || Some(of) != tenure);
        self.asked = self.asked.or(tenure.map(|tenure| (ticket, now, tenure)));
    }

    pub fn confirm(&mut self, ticket: u64) {
        if let Some((_, since, tenure)) = self.asked.take_if(|&mut (asked, ..)| asked <= ticket) {
            self.held = Some((since + self.term, tenure));
        }
    }

    pub fn holds(&self, now: Duration, tenure: Option<Tenure>) -> bool {
        self.held.is_some_and(|(until, of)| now < until && Some(of) == tenure)
    }

    pub fn needs_renewal(&self, now: Duration) -> bool {
        self.asked.is_none() && self.held.is_none_or(|(until, _)| now + self.term / 2 >= until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn held_from_100_ms(drift_percent: u32) -> Lease {
        let mut lease = Lease::new(270 * MS, drift_percent);
        lease.watch_clock(100 * MS);
        lease.ask(1, 100 * MS, Some(7));
        lease.confirm(1);
        lease
    }

    #[test]
    fn slowest_holder_stops_before_the_fastest_granter() {
        for drift in 1..=50 {
            let holder = held_from_100_ms(drift).term * 100 / (100 - drift);
            assert!(holder <= 270 * MS * 100 / (100 + drift) + Duration::from_nanos(1));
        }
    }

    #[test]
    fn lease_ends_with_its_term_or_its_tenure() {
        let lease = held_from_100_ms(20);
        assert!(lease.holds(279 * MS, Some(7)));
        assert!(!lease.holds(280 * MS, Some(7)) && !lease.holds(101 * MS, Some(8)));
    }

    #[test]
    fn frozen_rewound_or_leaping_clock_gives_the_lease_up() {
        for (now_ms, is_kept) in [(101, true), (100, false), (99, false), (240, false)] {
            let mut lease = held_from_100_ms(20);
            lease.watch_clock(now_ms * MS);
            assert_eq!(lease.holds(now_ms * MS, Some(7)), is_kept, "at {now_ms} ms");
        }
    }
}
