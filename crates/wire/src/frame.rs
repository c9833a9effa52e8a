//! Frames, and the messages that they carry.
//!
//! A frame is `header ‖ payload ‖ tag`. The payloads of a link's frames, joined, are a run of
//! `length ‖ message`, so a frame holds many small messages or a part of a large one.

use std::ops::Deref;

use crate::{Malformed, Reader};

/// A frame's kind, then its payload's length in three little-endian bytes.
pub const HEADER_BYTES: usize = 4;
/// The authentication tag that ends a frame.
pub const TAG_BYTES: usize = 16;
/// The longest payload: the most that is buffered before anything is authenticated.
pub const PAYLOAD_BYTES_MAX: usize = 64 << 10;
/// The little-endian length before each message.
pub const LENGTH_BYTES: usize = 4;

/// Why a link's incoming bytes were refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FrameError {
    /// The frame was altered, replayed, reordered or meant for another link.
    #[error("a frame failed authentication")]
    Forged,
    /// A frame or message claims more bytes than this link may send.
    #[error("a frame or message is over the size limit")]
    Oversized,
}

/// The receiving half of a link's cryptography.
pub trait Open {
    /// Authenticates the link's next frame, which is `buffer[start..]`, and moves its plain
    /// payload to the front of `buffer`.
    fn open(&mut self, buffer: &mut [u8], start: usize) -> Result<(), FrameError>;
}

/// A message that came from the other end of its link, in order and for the first time.
///
/// Only opening a frame or a datagram makes one.
#[derive(Clone, Copy)]
pub struct Verified<'a>(&'a [u8]);

impl Verified<'_> {
    /// Splits off the leading byte, which says what the rest is.
    #[doc(hidden)]
    pub fn untag(self) -> Result<(u8, Self), Malformed> {
        let mut reader = Reader::new(self.0);
        Ok((reader.byte()?, Self(reader.rest())))
    }
}

/// Leaves out the bytes, so that they do not reach a log by accident.
impl std::fmt::Debug for Verified<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Verified({} bytes)", self.0.len())
    }
}

impl Deref for Verified<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0
    }
}

/// Turns a link's incoming bytes into messages.
///
/// The buffer is whole messages, then a partial message, then a partial frame.
#[derive(Default)]
pub struct Inbox {
    buffer: Vec<u8>,
    whole_end: usize,
    plain_end: usize,
}

impl Inbox {
    /// Copies `bytes` in and opens every frame that they complete. Returns how many that were.
    ///
    /// After an error the inbox must be dropped with its link.
    pub fn receive(
        &mut self,
        bytes: &[u8],
        opener: &mut impl Open,
        message_bytes_max: usize,
    ) -> Result<usize, FrameError> {
        self.buffer.extend_from_slice(bytes);
        let (mut start, mut frames) = (self.plain_end, 0);
        while let Some(&[_kind, a, b, c]) = self.buffer[start..].first_chunk() {
            let payload = u32::from_le_bytes([a, b, c, 0]) as usize;
            if payload > PAYLOAD_BYTES_MAX {
                return Err(FrameError::Oversized);
            }
            let end = start + HEADER_BYTES + payload + TAG_BYTES;
            let Some(window) = self.buffer.get_mut(self.plain_end..end) else { break };
            opener.open(window, start - self.plain_end)?;
            self.plain_end += payload;
            (start, frames) = (end, frames + 1);
        }
        self.buffer.drain(self.plain_end..start);
        self.find_messages(message_bytes_max).map(|()| frames)
    }

    /// As [`Inbox::receive`] on a link over datagrams, which are opened before they are put in order.
    pub fn receive_opened(
        &mut self,
        plain: &[u8],
        message_bytes_max: usize,
    ) -> Result<(), FrameError> {
        self.buffer.extend_from_slice(plain);
        self.plain_end = self.buffer.len();
        self.find_messages(message_bytes_max)
    }

    fn find_messages(&mut self, message_bytes_max: usize) -> Result<(), FrameError> {
        while let Some(length) = self.buffer[self.whole_end..self.plain_end].first_chunk() {
            let length = u32::from_le_bytes(*length) as usize;
            if length > message_bytes_max {
                return Err(FrameError::Oversized);
            }
            if self.whole_end + LENGTH_BYTES + length > self.plain_end {
                break;
            }
            self.whole_end += LENGTH_BYTES + length;
        }
        Ok(())
    }

    /// Whether a whole message waits.
    pub fn has_messages(&self) -> bool {
        self.whole_end > 0
    }

    /// The bytes held, whole or not.
    pub fn held_bytes(&self) -> usize {
        self.buffer.len()
    }

    /// Replaces the contents of `messages` with the whole messages, by trading buffers.
    pub fn take(&mut self, messages: &mut Messages) {
        messages.0.clear();
        if self.has_messages() {
            messages.0.shrink_to(IDLE_BYTES_MAX);
            messages.0.extend_from_slice(&self.buffer[self.whole_end..]);
            self.buffer.truncate(self.whole_end);
            std::mem::swap(&mut self.buffer, &mut messages.0);
            self.plain_end -= std::mem::take(&mut self.whole_end);
        }
    }

    /// Gives spare capacity back to the allocator.
    pub fn trim(&mut self) {
        self.buffer.shrink_to_fit();
    }
}

/// The capacity that a buffer keeps after a burst.
pub const IDLE_BYTES_MAX: usize = 4 << 20;

/// Whole messages taken from an [`Inbox`]. Reusing one saves allocation.
#[derive(Default)]
pub struct Messages(Vec<u8>);

impl Messages {
    /// The messages, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = Verified<'_>> {
        let mut rest = self.0.as_slice();
        std::iter::from_fn(move || {
            let (length, tail) = rest.split_first_chunk()?;
            let message;
            (message, rest) = tail.split_at(u32::from_le_bytes(*length) as usize);
            Some(Verified(message))
        })
    }
}

/// Appends to `stream` one message, whose bytes `write` appends.
pub fn put_message<T>(stream: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    let start = stream.len();
    stream.extend_from_slice(&[0; LENGTH_BYTES]);
    let result = write(stream);
    let length = u32::try_from(stream.len() - start - LENGTH_BYTES).expect("messages are bounded");
    stream[start..start + LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
    result
}
