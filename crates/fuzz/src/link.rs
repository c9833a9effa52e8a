//! Bytes from the network. Keys come from fixed seeds, so the one genuine stream is known.

use std::sync::LazyLock;
use std::time::Duration;

use recipe_shield::{Entropy, Event, Keys, LinkId, Links, Protection, Standing};
use recipe_wire::frame::{
    FrameError, HEADER_BYTES, Inbox, LENGTH_BYTES, Messages, Open, PAYLOAD_BYTES_MAX, TAG_BYTES,
    put_message,
};

use crate::Harness;

const DIALLER: usize = 0;
const LISTENER: usize = 1;
const NOW: Duration = Duration::ZERO;
const SPOKEN: [&[u8]; 3] = [b"first", b"", &[7; 300]];
const MESSAGE_BYTES_MAX: usize = 1000;

pub const HARNESSES: &[Harness] = &[
    Harness { check: from_the_start::<DIALLER>, seeds: whole_stream::<DIALLER> },
    Harness { check: from_the_start::<LISTENER>, seeds: whole_stream::<LISTENER> },
    Harness { check: after_the_handshake, seeds: frames_only },
    Harness { check: inbox, seeds: plain_frames },
];

static KEYS: LazyLock<[Keys; 2]> =
    LazyLock::new(|| [1, 2].map(|seed| Keys::new(&Entropy::from_seed(seed).secret())));
static GENUINE: LazyLock<[Stream; 2]> = LazyLock::new(converse);

/// All that one end receives from an honest other end.
#[derive(Default)]
struct Stream {
    bytes: Vec<u8>,
    /// Where the handshake ends, and then each frame. A frame holds one of [`SPOKEN`].
    ends: Vec<usize>,
}

struct End {
    links: Links,
    link: LinkId,
}

impl End {
    fn new(side: usize) -> Self {
        let mut links = Links::new(KEYS[side].clone(), Entropy::from_seed(10 + side as u64));
        let link = if side == DIALLER { links.dial(NOW, "there:1") } else { links.accept(NOW) };
        Self { links, link }
    }

    fn output(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        while self.links.transmit(self.link, &mut bytes) {}
        bytes
    }
}

fn converse() -> [Stream; 2] {
    let mut ends = [DIALLER, LISTENER].map(End::new);
    let mut streams = <[Stream; 2]>::default();
    for (from, to) in [(DIALLER, LISTENER), (LISTENER, DIALLER), (DIALLER, LISTENER)] {
        let bytes = ends[from].output();
        ends[to].links.receive(NOW, ends[to].link, &bytes);
        streams[to].bytes.extend(bytes);
    }
    let protections = [Protection::Confidential, Protection::IntegrityOnly].repeat(2);
    for (sender, stream) in ends.iter_mut().zip(streams.iter_mut().rev()) {
        stream.ends.push(stream.bytes.len());
        for (message, &protection) in SPOKEN.iter().zip(&protections) {
            sender.links.admit(NOW, sender.link, Standing::Client, protection);
            sender.links.send_bytes(sender.link, message);
            stream.bytes.extend(sender.output());
            stream.ends.push(stream.bytes.len());
        }
    }
    streams
}

/// The first byte says how many bytes arrive at a time, and zero means all.
fn pieces(input: &[u8]) -> (&[u8], usize) {
    match input {
        [] => (input, 1),
        [0, bytes @ ..] => (bytes, usize::MAX),
        [piece_bytes, bytes @ ..] => (bytes, usize::from(*piece_bytes)),
    }
}

fn whole_and_in_pieces(bytes: &[u8]) -> Vec<Vec<u8>> {
    [0, 1, 21].map(|piece_bytes| [&[piece_bytes], bytes].concat()).into()
}

/// A link gets only as far as its bytes are the genuine ones, and that far unless it ends.
fn receive(side: usize, bytes: &[u8], piece_bytes: usize) -> bool {
    let (End { mut links, link }, genuine) = (End::new(side), &GENUINE[side]);
    let (mut is_up, mut is_down, mut heard) = (false, false, Vec::new());
    let mut messages = Messages::default();
    for piece in bytes.chunks(piece_bytes) {
        links.receive(NOW, link, piece);
        while let Some(event) = links.next_event(NOW) {
            assert!(!is_down, "an event follows the link's end");
            match event {
                Event::Up(_, binding) => {
                    assert_eq!(binding.remote, KEYS[1 - side].link_key());
                    is_up = true;
                }
                Event::Readable(_) => {
                    links.read(link, &mut messages);
                    heard.extend(messages.iter().map(|message| message.to_vec()));
                }
                Event::Drained(_) => {}
                Event::Down(..) => is_down = true,
            }
        }
    }
    let intact = genuine.ends.iter().filter(|&&end| bytes.starts_with(&genuine.bytes[..end]));
    let (intact, reached) = (intact.count(), usize::from(is_up) + heard.len());
    assert!(reached == intact || (is_down && reached < intact), "{reached} of {intact} steps");
    assert_eq!(heard, SPOKEN[..heard.len()]);
    assert!(!(is_down && genuine.bytes.starts_with(bytes)), "genuine bytes ended the link");
    heard.len() == SPOKEN.len()
}

fn from_the_start<const SIDE: usize>(input: &[u8]) -> bool {
    let (bytes, piece_bytes) = pieces(input);
    receive(SIDE, bytes, piece_bytes)
}

fn whole_stream<const SIDE: usize>() -> Vec<Vec<u8>> {
    whole_and_in_pieces(&GENUINE[SIDE].bytes)
}

fn after_the_handshake(input: &[u8]) -> bool {
    let ((frames, piece_bytes), genuine) = (pieces(input), &GENUINE[LISTENER]);
    receive(LISTENER, &[&genuine.bytes[..genuine.ends[0]], frames].concat(), piece_bytes)
}

fn frames_only() -> Vec<Vec<u8>> {
    let genuine = &GENUINE[LISTENER];
    whole_and_in_pieces(&genuine.bytes[genuine.ends[0]..])
}

/// Opens every frame, as if the sender had the link's key. Any stranger has one.
struct Credulous;

impl Open for Credulous {
    fn open(&mut self, buffer: &mut [u8], start: usize) -> Result<(), FrameError> {
        buffer.copy_within(start + HEADER_BYTES..buffer.len() - TAG_BYTES, 0);
        Ok(())
    }
}

/// The messages in `frames`, read the simplest way, and whether a length is over its limit.
fn unframe(mut frames: &[u8]) -> (Vec<Vec<u8>>, bool) {
    let (mut plain, mut messages, mut is_oversized) = (Vec::new(), Vec::new(), false);
    while let Some((&[_, a, b, c], rest)) = frames.split_first_chunk() {
        let length = u32::from_le_bytes([a, b, c, 0]) as usize;
        is_oversized = length > PAYLOAD_BYTES_MAX;
        let Some(next) = rest.get(length + TAG_BYTES..).filter(|_| !is_oversized) else { break };
        plain.extend_from_slice(&rest[..length]);
        frames = next;
    }
    let mut plain = plain.as_slice();
    while let Some((&length, rest)) = plain.split_first_chunk::<LENGTH_BYTES>() {
        let length = u32::from_le_bytes(length) as usize;
        if length > MESSAGE_BYTES_MAX {
            return (messages, true);
        }
        let Some((message, next)) = rest.split_at_checked(length) else { break };
        messages.push(message.to_vec());
        plain = next;
    }
    (messages, is_oversized)
}

/// However the bytes are split, an inbox agrees with [`unframe`] and holds no more than it must.
fn inbox(input: &[u8]) -> bool {
    let (bytes, piece_bytes) = pieces(input);
    let (expected, is_oversized) = unframe(bytes);
    let (mut inbox, mut messages, mut heard) = (Inbox::default(), Messages::default(), Vec::new());
    for piece in bytes.chunks(piece_bytes) {
        if let Err(error) = inbox.receive(piece, &mut Credulous, MESSAGE_BYTES_MAX) {
            assert!(is_oversized && error == FrameError::Oversized && expected.starts_with(&heard));
            return false;
        }
        inbox.take(&mut messages);
        heard.extend(messages.iter().map(|message| message.to_vec()));
        let frame_bytes_max = HEADER_BYTES + PAYLOAD_BYTES_MAX + TAG_BYTES;
        assert!(inbox.held_bytes() < LENGTH_BYTES + MESSAGE_BYTES_MAX + frame_bytes_max);
    }
    assert!(!is_oversized && heard == expected);
    !heard.is_empty()
}

fn plain_frames() -> Vec<Vec<u8>> {
    let mut plain = Vec::new();
    for message in SPOKEN {
        put_message(&mut plain, |out| out.extend_from_slice(message));
    }
    let frame = |payload: &[u8]| {
        let length = (payload.len() as u32).to_le_bytes();
        [&[1], &length[..HEADER_BYTES - 1], payload, &[0; TAG_BYTES]].concat()
    };
    let frames = |payload_bytes| plain.chunks(payload_bytes).flat_map(frame).collect::<Vec<_>>();
    [frames(11), frames(plain.len())].iter().flat_map(|bytes| whole_and_in_pieces(bytes)).collect()
}
