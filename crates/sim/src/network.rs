//! Byte streams between hosts, and what a hostile network can do to them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rand::Rng;
use rand::seq::IndexedRandom;
use recipe_shield::LinkId;
use recipe_wire::frame::{HEADER_BYTES, TAG_BYTES};

/// How much a stream holds before its sender must wait.
const WINDOW_BYTES: usize = 256 << 10;
/// What the dialler and the listener each send before their first frame.
const HANDSHAKE_BYTES: [usize; 2] = [100, 100];

/// Names a process. A restarted replica has a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HostId(pub(crate) usize);

/// A connection, and which of its ends sends: 0 is the dialler.
pub type StreamId = (u64, usize);

/// What the network does to a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tampering {
    /// Flips one bit.
    Flip,
    /// Cuts its end off.
    Truncate,
    /// Loses it.
    Drop,
    /// Sends the stream's previous frame again.
    Replay,
    /// Sends it after the next.
    Reorder,
    /// Sends a frame from the other direction.
    Reflect,
    /// Sends a frame from another link, which may be long gone.
    Splice,
}

impl Tampering {
    /// Every kind.
    pub const ALL: [Self; 7] = [
        Self::Flip,
        Self::Truncate,
        Self::Drop,
        Self::Replay,
        Self::Reorder,
        Self::Reflect,
        Self::Splice,
    ];
}

pub enum Segment {
    Open,
    Bytes(Vec<u8>),
    /// A whole frame that is out of place, so the link must end on it.
    Forgery(Vec<u8>, Tampering),
    Close,
}

#[derive(Default)]
pub struct Stream {
    pub queue: VecDeque<(Duration, Segment)>,
    pub queued_bytes: usize,
    sent_bytes: usize,
    last_frame: Option<Vec<u8>>,
    /// Done to the next frame, and for a loss or reordering remembered until the one after.
    pub tampering: Option<(Tampering, Option<Vec<u8>>)>,
    is_spoilt: bool,
}

#[derive(Clone, Copy)]
pub struct End {
    pub host: HostId,
    pub link: Option<LinkId>,
}

pub struct Connection {
    pub ends: [End; 2],
    pub streams: [Stream; 2],
}

#[derive(Default)]
pub struct Network {
    pub connections: BTreeMap<u64, Connection>,
    pub last_connection: u64,
    /// Nothing passes from the first host to the second, until the cut heals.
    pub cuts: BTreeSet<(HostId, HostId)>,
    /// Added to everything that a host sends.
    pub delays: BTreeMap<HostId, Duration>,
    /// A connection is reset when the host sends a longer frame on it.
    pub frame_limits: BTreeMap<HostId, usize>,
    /// Whoever dials the first address reaches the second.
    pub detours: BTreeMap<String, String>,
    /// Added to what one host sends to another.
    pub lags: BTreeMap<(HostId, HostId), Duration>,
    pub latency: Duration,
    recorded: Vec<Vec<u8>>,
}

impl Network {
    pub fn stream(&mut self, (connection, side): StreamId) -> Option<&mut Stream> {
        self.connections.get_mut(&connection).map(|connection| &mut connection.streams[side])
    }

    pub fn has_room(&mut self, id: StreamId) -> bool {
        self.stream(id).is_some_and(|stream| stream.queued_bytes < WINDOW_BYTES)
    }

    pub fn travel_time(&self, from: HostId, to: HostId, rng: &mut impl Rng) -> Duration {
        let delay: Duration =
            self.delays.get(&from).into_iter().chain(self.lags.get(&(from, to))).sum();
        delay + self.latency * rng.random_range(50..200) / 100
    }

    /// Queues a segment, and returns when it arrives.
    pub fn push(
        &mut self,
        now: Duration,
        id: StreamId,
        segment: Segment,
        rng: &mut impl Rng,
    ) -> Option<Duration> {
        let ends = self.connections.get(&id.0)?.ends;
        let arrival = now + self.travel_time(ends[id.1].host, ends[1 - id.1].host, rng);
        let stream = self.stream(id)?;
        let arrival = stream.queue.back().map_or(arrival, |(last, _)| arrival.max(*last));
        if let Segment::Bytes(bytes) = &segment {
            stream.queued_bytes += bytes.len();
        }
        stream.queue.push_back((arrival, segment));
        Some(arrival)
    }

    /// Cuts what a host transmitted into segments, and does to them what is planned.
    pub fn carve(&mut self, id: StreamId, mut bytes: &[u8], rng: &mut impl Rng) -> Vec<Segment> {
        let Some(connection) = self.connections.get_mut(&id.0) else { return Vec::new() };
        let limit =
            self.frame_limits.get(&connection.ends[id.1].host).copied().unwrap_or(usize::MAX);
        let reflected = connection.streams[1 - id.1].last_frame.clone();
        let stream = &mut connection.streams[id.1];
        let handshake = HANDSHAKE_BYTES[id.1].saturating_sub(stream.sent_bytes).min(bytes.len());
        stream.sent_bytes += bytes.len();
        let mut segments = Vec::new();
        if handshake > 0 {
            segments.push(Segment::Bytes(bytes[..handshake].to_vec()));
            bytes = &bytes[handshake..];
        }
        while let Some(&[_, a, b, c]) = bytes.first_chunk() {
            let frame;
            (frame, bytes) = bytes
                .split_at(HEADER_BYTES + u32::from_le_bytes([a, b, c, 0]) as usize + TAG_BYTES);
            if frame.len() > limit {
                segments.push(Segment::Close);
                break;
            }
            let foreign = match stream.tampering {
                Some((Tampering::Replay, _)) => stream.last_frame.clone(),
                Some((Tampering::Reflect, _)) => reflected.clone(),
                Some((Tampering::Splice, _)) => self.recorded.choose(rng).cloned(),
                _ => None,
            };
            segments.extend(stream.tamper(frame, foreign, rng));
            stream.last_frame = Some(frame.to_vec());
        }
        if rng.random_ratio(1, 64) && self.recorded.len() < 64 {
            self.recorded.extend(stream.last_frame.clone());
        }
        segments
    }
}

impl Stream {
    fn tamper(
        &mut self,
        frame: &[u8],
        foreign: Option<Vec<u8>>,
        rng: &mut impl Rng,
    ) -> Vec<Segment> {
        let mut frame = frame.to_vec();
        let Some((kind, held)) = self.tampering.take().filter(|_| !self.is_spoilt) else {
            return vec![Segment::Bytes(frame)];
        };
        let segments = match (kind, held, foreign) {
            (Tampering::Flip, ..) => {
                let position = rng.random_range(0..frame.len());
                frame[position] ^= 1 << rng.random_range(0..8);
                // An altered length is noticed only once that many bytes have come.
                let is_length = (1..HEADER_BYTES).contains(&position);
                vec![if is_length { Segment::Bytes(frame) } else { Segment::Forgery(frame, kind) }]
            }
            (Tampering::Truncate, ..) => {
                frame.truncate(rng.random_range(1..frame.len()));
                vec![Segment::Bytes(frame)]
            }
            (Tampering::Drop | Tampering::Reorder, None, _) => {
                self.tampering = Some((kind, Some(frame)));
                return Vec::new();
            }
            (Tampering::Drop, ..) => vec![Segment::Forgery(frame, kind)],
            (_, Some(earlier), _) => vec![Segment::Forgery(frame, kind), Segment::Bytes(earlier)],
            (_, _, Some(foreign)) => vec![Segment::Forgery(foreign, kind), Segment::Bytes(frame)],
            (_, None, None) => {
                self.tampering = Some((kind, None));
                return vec![Segment::Bytes(frame)];
            }
        };
        self.is_spoilt = true;
        segments
    }
}
