//! A link whose handshake is done: what to send and when, and when to give up.

use std::net::SocketAddr;
use std::time::Duration;

use super::congestion::Congestion;
use super::layout::{Body, Header, Route};
use super::round_trip::{ACKNOWLEDGEMENT_DELAY, RoundTrip};
use super::sealing::{OVERHEAD_BYTES, Opener, Sealer};
use super::window::{Receiver, SEGMENTS_MAX, Sender};
use super::{Batch, CREDIT_BYTES, DATAGRAM_BYTES};
use crate::handshake::Seeds;
use crate::link::Link;
use crate::{Forged, Protection};

/// A datagram is taken for lost once one that left this many later has arrived.
const REORDERING: u64 = 3;
/// After this many waits in vain, what was known of the path's capacity is forgotten.
const FAILURES_TO_COLLAPSE: u32 = 3;
/// A link that has heard nothing for this long asks, which also keeps it known to firewalls.
pub const KEEPALIVE: Duration = Duration::from_secs(10);
/// Longer than a party can be held up by the device that makes its evidence.
pub const SILENCE_MAX: Duration = Duration::from_secs(45);
/// How long the other end has to answer, at least, after a refusal came in its name.
pub const DOUBT: Duration = Duration::from_secs(1);

#[derive(Hash)]
pub struct Channel {
    to: (SocketAddr, Route),
    sealer: Sealer,
    opener: Opener,
    sender: Sender,
    receiver: Receiver,
    congestion: Congestion,
    round_trip: RoundTrip,
    /// What this end takes.
    pub credit_bytes: usize,
    pub limit_bytes: usize,
    /// What the other end takes.
    their_credit_bytes: usize,
    their_limit_bytes: usize,
    /// The highest number that the other end has seen.
    echo: u64,
    /// When an acknowledgement must leave.
    owed: Option<Duration>,
    /// Whether to ask for an acknowledgement now, and the number that last did so on a timer.
    must_probe: bool,
    probe: u64,
    /// When a datagram that wants an answer last left, and how many waits since were in vain.
    asked: Duration,
    failures: u32,
    heard: Duration,
    doubted: Option<Duration>,
    has_ended: bool,
}

impl Channel {
    pub fn new(now: Duration, to: (SocketAddr, Route), seeds: Seeds) -> Self {
        Self {
            to,
            sealer: Sealer::new(seeds.outgoing),
            opener: Opener::new(seeds.incoming),
            sender: Sender::default(),
            receiver: Receiver::default(),
            congestion: Congestion::new(*DATAGRAM_BYTES.start()),
            round_trip: RoundTrip::default(),
            credit_bytes: *CREDIT_BYTES.start(),
            limit_bytes: *DATAGRAM_BYTES.start(),
            their_credit_bytes: *CREDIT_BYTES.start(),
            their_limit_bytes: *DATAGRAM_BYTES.start(),
            echo: 0,
            owed: None,
            must_probe: true,
            probe: 0,
            asked: now,
            failures: 0,
            heard: now,
            doubted: None,
            has_ended: false,
        }
    }

    /// Opens a datagram, and delivers the link's bytes that it puts in order.
    pub fn receive(
        &mut self,
        now: Duration,
        header: &Header,
        bytes: &mut [u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<(), Forged> {
        let body = self.opener.open(header, bytes)?;
        (self.heard, self.doubted) = (now, None);
        if header.number == self.opener.highest() {
            self.learn(now, header, if header.body == Body::Held { body } else { &[] })?;
        }
        if header.is_urgent {
            self.owed = Some(now);
        }
        if let Body::Segment(sequence, _) = header.body {
            let is_usual = sequence == self.receiver.next() && !self.receiver.has_gap();
            self.receiver.receive(sequence, body, self.credit_bytes, |bytes| {
                self.has_ended |= bytes.is_empty();
                if !self.has_ended {
                    deliver(bytes);
                }
            });
            let due = if is_usual && !self.has_ended { now + ACKNOWLEDGEMENT_DELAY } else { now };
            self.owed = Some(self.owed.map_or(due, |owed| owed.min(due)));
        }
        Ok(())
    }

    /// Takes what the other end's latest datagram says about this end's.
    fn learn(&mut self, now: Duration, header: &Header, held: &[u8]) -> Result<(), Forged> {
        if header.echo >= self.sealer.unsent() {
            return Err(Forged);
        }
        let probed = if header.echo >= self.probe { self.probe } else { 0 };
        let horizon = probed.max((header.echo + 1).saturating_sub(REORDERING));
        let flying_bytes = self.sender.flying_bytes();
        let news = self.sender.acknowledge(header.next, held, horizon).map_err(|_| Forged)?;
        self.their_credit_bytes = super::clamp(header.credit_bytes as usize, CREDIT_BYTES);
        self.their_limit_bytes = super::clamp(header.limit_bytes.into(), DATAGRAM_BYTES);
        self.congestion.set_datagram_bytes(self.datagram_bytes());
        self.congestion.learn(news, flying_bytes, self.sealer.unsent());
        if header.echo > self.echo {
            (self.echo, self.failures) = (header.echo, 0);
            self.round_trip.echoed(now, header.echo);
        }
        Ok(())
    }

    /// Acts on the timers. Returns whether the next [`Channel::transmit`] sends a probe.
    pub fn tick(&mut self, now: Duration) -> bool {
        if now >= self.probe_due() && !self.must_probe {
            self.must_probe = true;
            self.failures = self.failures.saturating_add(1);
            self.sender.expire();
            if self.failures == FAILURES_TO_COLLAPSE {
                self.congestion.collapse();
            }
        }
        self.must_probe
    }

    /// Adds to `batch` what is due, and as much from `link` as the windows allow or `batch` takes.
    pub fn transmit(&mut self, now: Duration, mut link: Option<&mut Link>, batch: &mut Batch) {
        let first = self.sealer.unsent();
        if self.must_probe {
            self.probe = first;
        }
        while !batch.is_full() && self.prepare(link.as_deref_mut()) {
            self.send_segment(batch);
        }
        let asks = self.must_probe || self.sealer.unsent() > first;
        if self.must_probe || self.owed.is_some_and(|owed| owed <= now) {
            let header = self.header(self.opener.highest());
            batch.push(self.to.0, |out| {
                self.sealer.seal(self.to.1, &header, out, |out| self.receiver.put_held(out));
            });
            (self.owed, self.must_probe) = (None, false);
        }
        if asks {
            self.asked = now;
            self.round_trip.sent(now, first..self.sealer.unsent());
        }
    }

    /// Whether a segment may leave now, after cutting a new one from `link` if none is due.
    fn prepare(&mut self, link: Option<&mut Link>) -> bool {
        if !self.must_probe && self.sender.flying_bytes() >= self.congestion.window_bytes() {
            return false;
        }
        // The last place in the window is kept for the end of the link.
        if let Some(link) = link
            && !self.sender.has_due()
            && self.sender.kept_segments() < SEGMENTS_MAX - 1
        {
            let room_bytes = self.their_credit_bytes.saturating_sub(self.sender.kept_bytes());
            let bytes_max = room_bytes.min(self.datagram_bytes() - OVERHEAD_BYTES);
            link.take(bytes_max, |bytes, protection| self.sender.push(bytes, protection));
        }
        self.sender.has_due()
    }

    fn send_segment(&mut self, batch: &mut Batch) {
        // With a gap, only an acknowledgement of its own has room to say what has arrived.
        let says_all = !self.receiver.has_gap();
        let mut header = self.header(if says_all { self.opener.highest() } else { 0 });
        header.is_urgent |= self.is_half_blocked();
        let segment = self.sender.send(header.number).expect("a segment is due");
        header.body = Body::Segment(segment.sequence, segment.protection);
        batch.push(self.to.0, |out| {
            self.sealer.seal(self.to.1, &header, out, |out| out.extend_from_slice(segment.bytes));
        });
        self.owed.take_if(|_| says_all);
        self.must_probe = false;
    }

    fn header(&self, echo: u64) -> Header {
        Header {
            number: self.sealer.unsent(),
            echo,
            next: self.receiver.next(),
            credit_bytes: self.credit_bytes as u32,
            limit_bytes: self.limit_bytes as u16,
            is_urgent: self.must_probe,
            body: Body::Held,
        }
    }

    fn is_half_blocked(&self) -> bool {
        2 * self.sender.kept_bytes() >= self.their_credit_bytes.min(self.congestion.window_bytes())
            || 2 * self.sender.kept_segments() >= SEGMENTS_MAX
    }

    fn datagram_bytes(&self) -> usize {
        self.limit_bytes.min(self.their_limit_bytes)
    }

    /// Tells the other end, after all that was sent, that no more will come.
    pub fn end(&mut self) {
        self.sender.push(&[], Protection::Confidential);
    }

    /// Takes word that the other end is gone. Anyone may have sent that, so it only leads to asking.
    pub fn doubt(&mut self, now: Duration) {
        if self.doubted.is_none() {
            (self.doubted, self.must_probe, self.failures) = (Some(now), true, 0);
        }
    }

    /// Whether the other end has closed the link, and all that it sent was delivered.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether everything that was sent is acknowledged.
    pub fn is_settled(&self) -> bool {
        self.sender.kept_segments() == 0
    }

    /// Whether the other end may still lack some of the link's bytes.
    pub fn owes_bytes(&self) -> bool {
        self.sender.kept_bytes() > 0
    }

    pub fn held_bytes(&self) -> usize {
        self.sender.kept_bytes() + self.receiver.held_bytes()
    }

    pub fn trim(&mut self) {
        self.sender.trim();
    }

    /// When the other end is taken for dead, unless it is heard from.
    pub fn expiry(&self) -> Duration {
        let doubt = |since| since + DOUBT.max(4 * self.round_trip.patience(0));
        // This end may itself have been held up, so it must have asked and listened more than once.
        let doubted = self.doubted.filter(|_| self.failures >= 2);
        (self.heard + SILENCE_MAX).min(doubted.map_or(Duration::MAX, doubt))
    }

    /// When there is next something to do without input.
    pub fn deadline(&self) -> Duration {
        self.probe_due().min(self.expiry()).min(self.owed.unwrap_or(Duration::MAX))
    }

    fn probe_due(&self) -> Duration {
        match self.is_settled() && self.echo >= self.probe {
            true => self.heard + KEEPALIVE,
            false => self.asked + self.round_trip.patience(self.failures),
        }
    }
}
