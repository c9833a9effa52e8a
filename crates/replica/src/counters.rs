//! What a replica counts and times. Each event costs a few additions.

use std::time::Duration;

use recipe_shield::LinkError;
use recipe_trust::Refusal;
use recipe_wire::frame::FrameError;

macro_rules! counts {
    ($($count:ident $name:literal $meaning:literal,)*) => {
        /// What is counted.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Count {
            $(#[doc = $meaning] $count,)*
        }

        impl Count {
            /// Every one.
            pub const ALL: &[Self] = &[$(Self::$count),*];

            /// Its name in a status, and in metrics.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            /// One sentence for operators.
            pub fn meaning(self) -> &'static str {
                [$($meaning),*][self as usize]
            }
        }
    };
}

counts! {
    Commits "commits" "Write requests that were committed and applied.",
    LeaderChanges "leader_changes" "Elections won: times that another replica began to take writes.",
    FramesRefused "frames_refused" "Frames that were refused, each of which ended its link.",
    FramesForged "frames_forged" "Refused frames that failed authentication.",
    FramesOversized "frames_oversized" "Refused frames that were over the size limit.",
    DatagramsRefused "datagrams_refused" "Datagrams that were dropped as forged, replayed or malformed.",
    HandshakesRefused "handshakes_refused" "Handshakes that failed, or had another wire version.",
    LinksShed "links_shed" "Links that were dropped because they stalled, or to bound memory.",
    GreetingsRefused "greetings_refused" "Parties that were turned away after their handshake.",
    EvidenceRefused "evidence_refused" "Applicants whose evidence did not pass the policy.",
    ClonesRefused "clones_refused" "Replicas that were turned away because their seat is another's.",
    Admissions "admissions" "Applicants that were attested and admitted.",
    IntegrityViolations "integrity_violations" "Times that what the host keeps was found altered.",
    Transfers "transfers" "Copies of the state that were completed.",
    TransferChunks "transfer_chunks" "Chunks of the state that were received.",
    RetriesDeduplicated "retries_deduplicated" "Retried writes that got their first reply again.",
    SessionsExpired "sessions_expired" "Writes whose session had been evicted.",
    RequestsDeclined "requests_declined" "Requests that were declined for lack of room or a quorum.",
    RequestsStalled "requests_stalled" "Times that requests waited too long for a quorum.",
    LeaseReads "lease_reads" "Read requests that were answered under a lease.",
}

/// How often each notable event has happened since boot, and how long requests took.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    counts: [u64; Count::ALL.len()],
    /// Of reads that were answered.
    pub reads: Latencies,
    /// Of writes that were answered.
    pub writes: Latencies,
}

impl Counters {
    /// One counter.
    pub fn get(&self, count: Count) -> u64 {
        self.counts[count as usize]
    }

    /// Every counter with its name.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Count::ALL.iter().map(|&count| (count.name(), self.get(count)))
    }

    pub(crate) fn add(&mut self, count: Count) {
        self.counts[count as usize] += 1;
    }

    pub(crate) fn set(&mut self, count: Count, total: u64) {
        self.counts[count as usize] = total;
    }

    pub(crate) fn add_link_error(&mut self, error: LinkError) {
        match error {
            LinkError::Frame(cause) => {
                self.add(Count::FramesRefused);
                self.add(match cause {
                    FrameError::Forged => Count::FramesForged,
                    FrameError::Oversized => Count::FramesOversized,
                });
            }
            LinkError::Handshake | LinkError::Version(_) => self.add(Count::HandshakesRefused),
            LinkError::Stalled | LinkError::Shed => self.add(Count::LinksShed),
            LinkError::Disconnected | LinkError::Closed => {}
        }
    }

    pub(crate) fn add_refused_greeting(&mut self, refusal: &Refusal) {
        self.add(Count::GreetingsRefused);
        if let Refusal::Evidence(_) = refusal {
            self.add(Count::EvidenceRefused);
        }
    }
}

/// How far a replica's disk has come, in batches of writes.
#[derive(Clone, Copy, Debug)]
pub struct DiskProgress {
    /// Whether what is applied now will be kept without waiting for a snapshot.
    pub is_logging: bool,
    /// What the disk should have.
    pub applied: u64,
    /// What would survive a power cut.
    pub kept: u64,
}

const FIRST_BOUND_US: u64 = 64;
/// The last bound is about four seconds.
const BOUNDS: usize = 17;

/// A histogram whose bounds double, so that a bucket is found without a search.
#[derive(Clone, Debug, Default)]
pub struct Latencies {
    buckets: [u64; BOUNDS + 1],
    sum_us: u64,
}

impl Latencies {
    /// Each bucket's inclusive bound, which the last lacks, and how many fell in it alone.
    pub fn buckets(&self) -> impl Iterator<Item = (Option<Duration>, u64)> {
        let bounds = (0..BOUNDS).map(|n| Some(Duration::from_micros(FIRST_BOUND_US << n)));
        bounds.chain([None]).zip(self.buckets)
    }

    /// All of them added up.
    pub fn sum(&self) -> Duration {
        Duration::from_micros(self.sum_us)
    }

    /// The clock is the host's, so a latency may be anything.
    pub(crate) fn add(&mut self, latency: Duration) {
        let us = u64::try_from(latency.as_micros()).unwrap_or(u64::MAX);
        let doublings = u64::BITS - (us.saturating_sub(1) / FIRST_BOUND_US).leading_zeros();
        self.buckets[BOUNDS.min(doublings as usize)] += 1;
        self.sum_us = self.sum_us.saturating_add(us);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn latency_falls_in_the_first_bucket_whose_bound_it_does_not_pass() {
        let edges = (0..64).flat_map(|n| [(1 << n) - 1, 1 << n, (1 << n) + 1]);
        for latency in edges.map(Duration::from_micros).chain([Duration::MAX]) {
            let mut latencies = Latencies::default();
            latencies.add(latency);
            latencies.add(latency);
            let first = latencies.buckets().find(|(bound, _)| bound.is_none_or(|b| latency <= b));
            assert_eq!(first.unwrap().1, 2, "{latency:?}");
        }
    }
}
