use std::collections::BTreeMap;

use recipe_shield::LinkError;

/// How often each notable event has happened since boot.
#[derive(Clone, Debug)]
pub struct Counters(BTreeMap<&'static str, u64>);

/// What is counted.
#[derive(Clone, Copy)]
pub(crate) enum Count {
    FramesRefused,
    HandshakesRefused,
    LinksShed,
    GreetingsRefused,
    ClonesRefused,
    Admissions,
    IntegrityViolations,
    Transfers,
    TransferChunks,
    RetriesDeduplicated,
    SessionsExpired,
    RequestsDeclined,
    RequestsStalled,
    LeaseReads,
    LeaderChanges,
}

const NAMES: [&str; Count::LeaderChanges as usize + 1] = [
    "frames_refused",
    "handshakes_refused",
    "links_shed",
    "greetings_refused",
    "clones_refused",
    "admissions",
    "integrity_violations",
    "transfers",
    "transfer_chunks",
    "retries_deduplicated",
    "sessions_expired",
    "requests_declined",
    "requests_stalled",
    "lease_reads",
    "leader_changes",
];

impl Default for Counters {
    fn default() -> Self {
        Self(NAMES.into_iter().map(|name| (name, 0)).collect())
    }
}

impl Counters {
    /// Every counter with its name, in order of name.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().map(|(&name, &count)| (name, count))
    }

    pub(crate) fn add(&mut self, count: Count) {
        *self.0.entry(NAMES[count as usize]).or_default() += 1;
    }

    pub(crate) fn add_link_error(&mut self, error: LinkError) {
        match error {
            LinkError::Frame(_) => self.add(Count::FramesRefused),
            LinkError::Handshake | LinkError::Version(_) => self.add(Count::HandshakesRefused),
            LinkError::Stalled | LinkError::Shed => self.add(Count::LinksShed),
            LinkError::Disconnected | LinkError::Closed => {}
        }
    }
}
