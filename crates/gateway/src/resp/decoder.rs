//! Cuts a stream into commands. It goes on from where it stopped, and copies no argument.

use std::ops::Range;

use recipe_wire::kv::integer;

use super::{Arguments, inline};
use crate::IDLE_BYTES_MAX;

/// The longest inline command, as in Redis.
const INLINE_BYTES_MAX: usize = 64 << 10;
/// A sigil, a number and the line's end.
const HEADER_BYTES_MAX: usize = 1 + integer::DIGITS_MAX + 2;
/// Above these Redis, too, takes a number for a mistake.
const COUNT_MAX: i64 = i32::MAX as i64;
const LENGTH_MAX: i64 = 512 << 20;
/// What an argument counts against the limit besides its bytes.
const SPAN_BYTES: usize = size_of::<Range<usize>>();

/// What a client sent.
pub enum Frame<'a> {
    /// A name and its arguments.
    Command(Arguments<'a>),
    /// A command over the limit, which was skipped, and its name unless that is long too.
    TooLong(&'a [u8]),
}

/// The stream makes no sense from here on. The texts are those of Redis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    /// The number of arguments is not one.
    #[error("invalid multibulk length")]
    Count,
    /// An argument's length is not one.
    #[error("invalid bulk length")]
    Length,
    /// An argument starts with this byte.
    #[error("expected '$', got '{}'", .0.escape_ascii())]
    Sigil(u8),
    /// An inline command leaves a quote open, or goes on straight after one.
    #[error("unbalanced quotes in request")]
    Quotes,
    /// An inline command does not end.
    #[error("too big inline request")]
    Inline,
}

/// The input of one connection.
#[derive(Default)]
pub struct Decoder {
    input: Vec<u8>,
    /// Where the present command starts in `input`. Its spans are counted from here.
    start: usize,
    /// The next byte to look at. It is past the end while an argument is still arriving.
    next: usize,
    /// How many headers of arguments are to come, once a command has begun.
    missing: Option<usize>,
    spans: Vec<Range<usize>>,
    is_skipping: bool,
    /// The words of an inline command, or the name of one that is skipped.
    unquoted: Vec<u8>,
}

impl Decoder {
    /// The buffer to append input to.
    pub fn input(&mut self) -> &mut Vec<u8> {
        if self.missing.is_none() || self.is_skipping {
            self.start = self.next.min(self.input.len());
        }
        self.input.drain(..self.start);
        self.next -= std::mem::take(&mut self.start);
        if self.input.is_empty() {
            self.input.shrink_to(IDLE_BYTES_MAX);
            self.spans.clear();
            self.spans.shrink_to(IDLE_BYTES_MAX / SPAN_BYTES);
        }
        &mut self.input
    }

    /// The next command, if all of it has come. It is skipped if it would take over `bytes_max`.
    #[inline]
    pub fn decode(&mut self, bytes_max: usize) -> Result<Option<Frame<'_>>, ProtocolError> {
        while self.missing.is_none() {
            (self.start, self.is_skipping) = (self.next, false);
            self.spans.clear();
            match self.input.get(self.next).copied() {
                None => return Ok(None),
                Some(b'*') => match self.header(ProtocolError::Count)? {
                    None => return Ok(None),
                    Some(..=0) => {}
                    Some(count @ ..=COUNT_MAX) => self.missing = Some(count as usize),
                    Some(_) => return Err(ProtocolError::Count),
                },
                Some(_) if !self.inline()? => return Ok(None),
                Some(_) if self.spans.is_empty() => {}
                Some(_) => {
                    return Ok(Some(Frame::Command(Arguments::new(&self.unquoted, &self.spans))));
                }
            }
        }
        while let Some(missing @ 1..) = self.missing {
            if !self.argument(bytes_max)? {
                return Ok(None);
            }
            self.missing = Some(missing - 1);
        }
        if self.next > self.input.len() {
            return Ok(None);
        }
        self.missing = None;
        Ok(Some(match self.is_skipping {
            true => Frame::TooLong(&self.unquoted),
            false => Frame::Command(Arguments::new(&self.input[self.start..], &self.spans)),
        }))
    }

    /// Takes an argument's header if it has come, and steps over the argument.
    #[inline]
    fn argument(&mut self, bytes_max: usize) -> Result<bool, ProtocolError> {
        let length = match self.input.get(self.next).copied() {
            None => return Ok(false),
            Some(b'$') => match self.header(ProtocolError::Length)? {
                None => return Ok(false),
                Some(length @ 0..=LENGTH_MAX) => length as usize,
                Some(_) => return Err(ProtocolError::Length),
            },
            Some(other) => return Err(ProtocolError::Sigil(other)),
        };
        let offset = self.next - self.start;
        self.next += length + "\r\n".len();
        if !self.is_skipping && offset + length + self.spans.len() * SPAN_BYTES > bytes_max {
            let name = self.spans.first().filter(|name| name.len() <= HEADER_BYTES_MAX);
            let name = &self.input[self.start..][name.cloned().unwrap_or_default()];
            name.clone_into(&mut self.unquoted);
            self.is_skipping = true;
        }
        if !self.is_skipping {
            self.spans.push(offset..offset + length);
        }
        Ok(true)
    }

    /// Takes a line of a sigil and a number, if it has come.
    #[inline]
    fn header(&mut self, invalid: ProtocolError) -> Result<Option<i64>, ProtocolError> {
        let rest = &self.input[self.next..];
        let Some(end) = line_end(rest, HEADER_BYTES_MAX, invalid)? else { return Ok(None) };
        let number = rest[1..end].strip_suffix(b"\r").and_then(integer::parse).ok_or(invalid)?;
        self.next += end + 1;
        Ok(Some(number))
    }

    /// Takes a line of words, if it has come.
    fn inline(&mut self) -> Result<bool, ProtocolError> {
        let rest = &self.input[self.next..];
        let end = line_end(rest, INLINE_BYTES_MAX, ProtocolError::Inline)?;
        let Some(end) = end else { return Ok(false) };
        self.unquoted.clear();
        inline::split(&rest[..end], &mut self.unquoted, &mut self.spans)?;
        self.next += end + 1;
        Ok(true)
    }
}

#[inline]
fn line_end(
    bytes: &[u8],
    bytes_max: usize,
    too_long: ProtocolError,
) -> Result<Option<usize>, ProtocolError> {
    match bytes.iter().take(bytes_max).position(|&byte| byte == b'\n') {
        None if bytes.len() >= bytes_max => Err(too_long),
        end => Ok(end),
    }
}
