//! Closed connections whose last words are still on their way. No kernel sends those for us.

use std::collections::VecDeque;
use std::thread;
use std::time::{Duration, Instant};

use recipe_nic::rdma::{Inbox, Stream};

const PARTING_MAX: usize = 64;
const LINGER: Duration = Duration::from_secs(1);
const NAP: Duration = Duration::from_millis(1);

/// Each stream, with when to give up on it.
#[derive(Default)]
pub struct Parting(VecDeque<(Stream, Instant)>);

impl Parting {
    pub fn add(&mut self, stream: Stream) {
        if stream.is_settled() {
            return;
        }
        if self.0.len() == PARTING_MAX {
            self.0.pop_front();
        }
        self.0.push_back((stream, Instant::now() + LINGER));
    }

    /// How soon `advance` may have work.
    pub fn patience(&self) -> Duration {
        if self.0.is_empty() { Duration::MAX } else { NAP }
    }

    /// Disconnects those that are done, and discards what they receive.
    pub fn advance(&mut self, inbox: &mut Inbox) {
        self.0.retain_mut(|(stream, expiry)| {
            stream.read(inbox);
            !stream.is_settled() && !stream.has_ended() && Instant::now() < *expiry
        });
    }

    pub fn finish(&mut self, inbox: &mut Inbox) {
        while !self.0.is_empty() {
            thread::sleep(NAP);
            self.advance(inbox);
        }
    }
}
