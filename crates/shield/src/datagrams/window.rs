//! Delivery once and in order, over a network that loses, repeats and reorders.
//!
//! A link's bytes are cut into *segments*, each with a sequence number for life. Every sending of
//! one is a *datagram* with a fresh number. There is no clock and no key here, and both halves can
//! be cloned and hashed, so that a model checker can explore them.

use std::collections::VecDeque;

use recipe_wire::Malformed;
use recipe_wire::guard::Guard;

use crate::Protection;

/// How far past its first missing segment a receiver holds any.
pub const SEGMENTS_MAX: usize = 1024;

/// The receiving half.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Receiver {
    next: u64,
    /// The segments after `next`, up to the last that has come.
    held: VecDeque<Option<Box<[u8]>>>,
    held_bytes: usize,
}

impl Receiver {
    /// Takes a segment, and delivers every one whose turn has come. One that is early is held if
    /// that keeps within `credit_bytes`.
    pub fn receive(
        &mut self,
        sequence: u64,
        bytes: &[u8],
        credit_bytes: usize,
        mut deliver: impl FnMut(&[u8]),
    ) {
        match if Guard::SegmentOrder.holds() { sequence.checked_sub(self.next) } else { Some(0) } {
            Some(0) => {
                deliver(bytes);
                self.next += 1;
                while let Some(Some(held)) = self.held.pop_front() {
                    deliver(&held);
                    self.next += 1;
                    self.held_bytes -= held.len();
                }
            }
            Some(ahead)
                if ahead < SEGMENTS_MAX as u64 && self.held_bytes + bytes.len() <= credit_bytes =>
            {
                self.hold(ahead as usize - 1, bytes);
            }
            _ => {}
        }
    }

    fn hold(&mut self, index: usize, bytes: &[u8]) {
        self.held.resize(self.held.len().max(index + 1), None);
        if self.held[index].is_none() {
            self.held[index] = Some(bytes.into());
            self.held_bytes += bytes.len();
        }
    }

    /// The first segment that is missing.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Whether a segment waits for an earlier one.
    pub fn has_gap(&self) -> bool {
        !self.held.is_empty()
    }

    /// The bytes that wait for an earlier segment.
    pub fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    /// Appends one bit for each segment after [`Receiver::next`], set if it is held.
    pub fn put_held(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + self.held.len().div_ceil(8), 0);
        for (index, slot) in self.held.iter().enumerate() {
            out[start + index / 8] |= u8::from(slot.is_some()) << (index % 8);
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum State {
    /// New, or taken for lost.
    Due,
    /// Last sent in the datagram of this number.
    Flying(u64),
    /// The receiver holds it.
    Held,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Record {
    /// Where it starts among all the link's bytes.
    offset: u64,
    length: usize,
    protection: Protection,
    state: State,
    /// The number of its first datagram. These rise with the sequence.
    debut: Option<u64>,
}

/// A segment to send.
#[derive(Clone, Copy, Debug)]
pub struct Segment<'a> {
    /// Its place in the link.
    pub sequence: u64,
    /// Its bytes.
    pub bytes: &'a [u8],
    /// How it is sealed, each time.
    pub protection: Protection,
}

/// What an acknowledgement showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct News {
    /// How many bytes were in flight, and have arrived.
    pub arrived_bytes: usize,
    /// The highest number among the datagrams that are now taken for lost.
    pub lost: Option<u64>,
}

/// The sending half.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sender {
    /// The sequence of the first record.
    first: u64,
    records: VecDeque<Record>,
    /// The segments that are due, in the order that they are sent.
    due: VecDeque<u64>,
    /// The link's bytes from `offset` on.
    bytes: Vec<u8>,
    offset: u64,
    flying_bytes: usize,
}

impl Sender {
    /// Adds a segment. There must be fewer than [`SEGMENTS_MAX`].
    pub fn push(&mut self, bytes: &[u8], protection: Protection) {
        assert!(self.records.len() < SEGMENTS_MAX);
        let (offset, length) = (self.end(), bytes.len());
        self.due.push_back(self.first + self.records.len() as u64);
        self.records.push_back(Record {
            offset,
            length,
            protection,
            state: State::Due,
            debut: None,
        });
        self.bytes.extend_from_slice(bytes);
    }

    /// Whether a segment waits to be sent.
    pub fn has_due(&self) -> bool {
        !self.due.is_empty()
    }

    /// The segment that goes in the datagram of this number, which must be higher than the last.
    pub fn send(&mut self, number: u64) -> Option<Segment<'_>> {
        let sequence = self.due.pop_front()?;
        let record = &mut self.records[(sequence - self.first) as usize];
        record.state = State::Flying(number);
        record.debut.get_or_insert(number);
        self.flying_bytes += record.length;
        let bytes = &self.bytes[(record.offset - self.offset) as usize..][..record.length];
        Some(Segment { sequence, bytes, protection: record.protection })
    }

    /// Takes a receiver's [`next`](Receiver::next) and [`put_held`](Receiver::put_held). What else
    /// was last sent in a datagram numbered below `horizon` is taken for lost.
    pub fn acknowledge(&mut self, next: u64, held: &[u8], horizon: u64) -> Result<News, Malformed> {
        let Some(done) = next.checked_sub(self.first) else { return Ok(News::default()) };
        let done = usize::try_from(done).ok().filter(|&done| done <= self.records.len());
        let done = done.ok_or(Malformed)?;
        let (mut news, mut lost_bytes) = (News::default(), 0);
        for (index, record) in self.records.iter_mut().enumerate() {
            let has_arrived = index < done || (index > done && bit(held, index - done - 1));
            if index > done + 8 * held.len() && record.debut.is_none_or(|debut| debut >= horizon) {
                break;
            }
            match record.state {
                State::Flying(_) if has_arrived => news.arrived_bytes += record.length,
                State::Flying(number) if number < horizon => {
                    record.state = State::Due;
                    self.due.push_back(self.first + index as u64);
                    lost_bytes += record.length;
                    news.lost = news.lost.max(Some(number));
                }
                _ => {}
            }
            if has_arrived {
                record.state = State::Held;
            }
        }
        self.flying_bytes -= news.arrived_bytes + lost_bytes;
        self.due.retain(|due| self.records[(due - self.first) as usize].state == State::Due);
        self.forget(done);
        Ok(news)
    }

    /// Makes the oldest segment the next to be sent, because nothing was heard of it in time.
    pub fn expire(&mut self) {
        let Some(oldest) = self.records.front_mut() else { return };
        if let State::Flying(_) = std::mem::replace(&mut oldest.state, State::Due) {
            self.flying_bytes -= oldest.length;
        }
        self.due.retain(|&due| due != self.first);
        self.due.push_front(self.first);
    }

    /// How many segments are kept because they may need sending again.
    pub fn kept_segments(&self) -> usize {
        self.records.len()
    }

    /// The size of those segments.
    pub fn kept_bytes(&self) -> usize {
        self.records.front().map_or(0, |oldest| (self.end() - oldest.offset) as usize)
    }

    /// The bytes that were sent, and are not known to have arrived or been lost.
    pub fn flying_bytes(&self) -> usize {
        self.flying_bytes
    }

    /// Gives spare capacity back to the allocator.
    pub fn trim(&mut self) {
        self.bytes.shrink_to_fit();
        self.records.shrink_to_fit();
    }

    fn end(&self) -> u64 {
        self.offset + self.bytes.len() as u64
    }

    fn forget(&mut self, segments: usize) {
        self.records.drain(..segments);
        self.first += segments as u64;
        let spent_bytes = self.bytes.len() - self.kept_bytes();
        if spent_bytes >= 2 * self.kept_bytes() {
            self.bytes.drain(..spent_bytes);
            self.offset += spent_bytes as u64;
        }
    }
}

fn bit(bits: &[u8], index: usize) -> bool {
    bits.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1)
}
