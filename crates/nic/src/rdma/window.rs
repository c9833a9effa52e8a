//! Flow control by credits, so that every send finds a receive posted.
//!
//! A message with bytes costs a credit, and any message may return some. One without bytes is sent
//! only to return at least half of them, so at most two such are ever unread.
//!
//! A queue pair completes its work in order. Slots therefore follow from our own counts, and of
//! what the device reports only a length and a number of credits are used, once checked.

use super::verbs::{Completion, Work};

const CREDITS: u32 = 16;
/// In each direction.
pub const SLOTS: usize = CREDITS as usize + 2;
pub const SLOT_BYTES: usize = 16 << 10;
/// The slots that receive, and then those that send.
pub const MEMORY_BYTES: usize = 2 * SLOTS * SLOT_BYTES;

pub struct Window {
    credits: u32,
    /// Credits that the peer has spent and we have yet to return.
    owed: u32,
    sent: usize,
    in_flight: usize,
    received: usize,
}

impl Window {
    pub fn new() -> Self {
        Self { credits: CREDITS, owed: 0, sent: 0, in_flight: 0, received: 0 }
    }

    /// The whole of a slot that receives.
    pub fn receive_slot(number: usize) -> Work {
        Work { offset: (number % SLOTS * SLOT_BYTES) as u32, length: SLOT_BYTES as u32, credits: 0 }
    }

    /// The next message, with up to `wanted` bytes, if one may be sent and is worth it.
    pub fn send(&mut self, wanted: usize) -> Option<Work> {
        let length = if self.credits > 0 { wanted.min(SLOT_BYTES) as u32 } else { 0 };
        if self.in_flight == SLOTS || (length == 0 && self.owed < CREDITS / 2) {
            return None;
        }
        let offset = ((SLOTS + self.sent % SLOTS) * SLOT_BYTES) as u32;
        self.credits -= u32::from(length > 0);
        self.sent += 1;
        self.in_flight += 1;
        Some(Work { offset, length, credits: std::mem::take(&mut self.owed) })
    }

    /// Notes that a send completed, unless none was in flight.
    pub fn settle(&mut self) -> Option<()> {
        self.in_flight = self.in_flight.checked_sub(1)?;
        Some(())
    }

    /// The slot of a message that arrived, unless it breaks the rules. The slot must be posted
    /// again before the next send.
    pub fn receive(&mut self, message: &Completion) -> Option<Work> {
        let owed = self.owed + u32::from(message.length > 0);
        let credits = self.credits.checked_add(message.credits)?;
        if message.length as usize > SLOT_BYTES || owed > CREDITS || credits > CREDITS {
            return None;
        }
        (self.owed, self.credits) = (owed, credits);
        self.received += 1;
        Some(Self::receive_slot(self.received - 1))
    }

    pub fn is_settled(&self) -> bool {
        self.in_flight == 0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    fn message(length: u32, credits: u32) -> Completion {
        Completion { length, credits, is_success: true, is_receive: true }
    }

    #[test]
    fn no_schedule_overruns_the_receives_or_stalls() {
        let mut windows = [Window::new(), Window::new()];
        let mut unread = [VecDeque::new(), VecDeque::new()];
        let (mut state, mut carried) = (1_u64, [0, 0]);
        for step in 0..200_000 {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            let (side, action) = ((state >> 63) as usize, state >> 58 & 31);
            // Phases in which a side reads seldom or sends nothing reach the window's edges.
            let phase = step / 1000 + side;
            if action < [1, 16, 8][phase % 3] {
                if let Some(arrived) = unread[side].pop_front() {
                    windows[side].receive(&arrived).unwrap();
                }
            } else if action < 24 {
                windows[side].settle();
            } else if let Some(work) = windows[side].send(phase % 5) {
                unread[1 - side].push_back(message(work.length, work.credits));
                assert!(unread[1 - side].len() <= SLOTS);
                carried[side] += usize::from(work.length > 0 && step > 190_000);
            }
        }
        assert!(carried.iter().all(|&count| count > SLOTS), "{carried:?}");
    }

    #[test]
    fn lengths_credits_and_completions_that_break_the_rules_are_refused() {
        let mut window = Window::new();
        assert!(window.settle().is_none());
        for lie in [message(SLOT_BYTES as u32 + 1, 0), message(0, 1), message(0, u32::MAX)] {
            assert!(window.receive(&lie).is_none());
        }
        assert!((0..CREDITS).all(|_| window.receive(&message(1, 0)).is_some()));
        assert!(window.receive(&message(1, 0)).is_none());
    }
}
