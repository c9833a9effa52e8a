//! A pair as one line of JSON.

use std::borrow::Cow;
use std::io::{BufRead, Read};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use recipe_wire::kv::{Deadline, Refusal};
use recipe_wire::{KEY_BYTES_MAX, VALUE_BYTES_MAX};
use serde::{Deserialize, Serialize};

use crate::{FileError, Pair};

/// Room for the longest key and value, with each byte escaped as `\u0000`.
const LINE_BYTES_MAX: usize = 7 * VALUE_BYTES_MAX;
/// March 1973. An earlier deadline was meant as seconds or as a duration.
const DEADLINE_MS_MIN: u64 = 100_000_000_000;

/// What is wrong with a line. It quotes nothing, since any part may be a key or a value.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadLine {
    /// It has no end in sight.
    #[error("longer than the limit of {} MiB", LINE_BYTES_MAX >> 20)]
    TooLong,
    /// It has the zero bytes or the mark of a wider encoding.
    #[error("UTF-16, UTF-32 or not text; save the file as UTF-8")]
    Wide,
    /// It is in some other encoding.
    #[error("not UTF-8; save the file as UTF-8, and put binary data in `value_base64`")]
    NotUtf8,
    /// It is something else than an object.
    #[error(r#"expected one object on each line, such as {{"key":"a","value":"b"}}"#)]
    NotAnObject,
    /// It is not JSON, or its fields are wrong.
    #[error("column {column}: {reason}")]
    Json {
        /// In bytes, from 1.
        column: usize,
        /// What the parser objects to.
        reason: String,
    },
    /// This field is missing, or given in both spellings.
    #[error("expected exactly one of `{0}` and `{0}_base64`")]
    NotOne(&'static str),
    /// This field does not decode.
    #[error("`{0}_base64` is not standard base64")]
    NotBase64(&'static str),
    /// The deadline is in another unit.
    #[error("`expires_at_ms` is before 1973; expected milliseconds since 1970")]
    NotMilliseconds,
    /// The key or value is too long.
    #[error(transparent)]
    Limit(Refusal),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Object<'a> {
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    key: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    key_base64: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value: Option<Text<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value_base64: Option<Text<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at_ms: Option<u64>,
}

/// A string that is borrowed from the line unless it has escapes.
#[derive(Serialize, Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// Appends `pair` as a line.
pub fn write_line(pair: Pair<'_>, out: &mut Vec<u8>) {
    let ((key, key_base64), (value, value_base64)) = (spell(pair.key), spell(pair.value));
    let expires_at_ms =
        (pair.deadline != Deadline::NEVER).then_some(pair.deadline.0.max(DEADLINE_MS_MIN));
    let object = Object { key, key_base64, value, value_base64, expires_at_ms };
    serde_json::to_writer(&mut *out, &object).expect("a vector takes any length");
    out.push(b'\n');
}

/// As text if `bytes` are plain text, and else as base64.
fn spell(bytes: &[u8]) -> (Option<Text<'_>>, Option<Text<'_>>) {
    let is_odd = |character: char| character.is_control() && !"\t\n\r".contains(character);
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(is_odd) => (Some(Text(text.into())), None),
        _ => (None, Some(Text(STANDARD.encode(bytes).into()))),
    }
}

/// Reads pairs from JSON Lines.
pub struct Lines<R> {
    input: R,
    number: u64,
    line: Vec<u8>,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl<R: BufRead> Lines<R> {
    /// Starts at line 1.
    pub fn new(input: R) -> Self {
        Self { input, number: 0, line: Vec::new(), key: Vec::new(), value: Vec::new() }
    }

    /// The next pair and the number of its line, or `None` at the end.
    pub fn next_pair(&mut self) -> Result<Option<(u64, Pair<'_>)>, FileError> {
        loop {
            self.line.clear();
            self.number += 1;
            let mut input = self.input.by_ref().take(LINE_BYTES_MAX as u64 + 1);
            if input.read_until(b'\n', &mut self.line).map_err(FileError::Unreadable)? == 0 {
                return Ok(None);
            }
            if let Some(deadline) = self.parse().map_err(|bad| FileError::Line(self.number, bad))? {
                let pair = Pair { key: &self.key, value: &self.value, deadline };
                return Ok(Some((self.number, pair)));
            }
        }
    }

    /// Fills in the key and the value and returns their deadline, unless the line is blank.
    fn parse(&mut self) -> Result<Option<Deadline>, BadLine> {
        let text = text_of(&self.line)?;
        match text.trim_start().chars().next() {
            None => return Ok(None),
            Some('{') => {}
            Some(_) => return Err(BadLine::NotAnObject),
        }
        let object: Object = serde_json::from_str(text).map_err(describe)?;
        decode("key", object.key, object.key_base64, &mut self.key)?;
        decode("value", object.value, object.value_base64, &mut self.value)?;
        match object.expires_at_ms {
            _ if self.key.len() > KEY_BYTES_MAX => Err(BadLine::Limit(Refusal::KeyTooLong)),
            _ if self.value.len() > VALUE_BYTES_MAX => Err(BadLine::Limit(Refusal::ValueTooLong)),
            Some(..DEADLINE_MS_MIN) => Err(BadLine::NotMilliseconds),
            unix_ms => Ok(Some(unix_ms.map_or(Deadline::NEVER, Deadline))),
        }
    }
}

/// A byte-order mark may start any line, since files get joined.
fn text_of(line: &[u8]) -> Result<&str, BadLine> {
    match line {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => Err(BadLine::Wide),
        _ if line.len() > LINE_BYTES_MAX => Err(BadLine::TooLong),
        _ => match str::from_utf8(line) {
            Ok(text) => Ok(text.trim_start_matches('\u{feff}').trim_end()),
            Err(_) => Err(BadLine::NotUtf8),
        },
    }
}

fn decode(
    field: &'static str,
    text: Option<Text<'_>>,
    base64: Option<Text<'_>>,
    out: &mut Vec<u8>,
) -> Result<(), BadLine> {
    out.clear();
    match (text, base64) {
        (Some(Text(text)), None) => out.extend_from_slice(text.as_bytes()),
        (None, Some(Text(base64))) => (STANDARD_PAD_INDIFFERENT.decode_vec(&*base64, out))
            .map_err(|_| BadLine::NotBase64(field))?,
        _ => return Err(BadLine::NotOne(field)),
    }
    Ok(())
}

/// The parser's words for bad syntax are fixed. Those for bad data quote it, and are replaced.
fn describe(error: serde_json::Error) -> BadLine {
    let message = error.to_string();
    let reason = match message.split(" at line ").next().unwrap_or_default() {
        reason if !error.is_data() || reason.starts_with("duplicate field") => reason,
        reason if reason.starts_with("unknown field") => {
            "unknown field; expected `key` or `key_base64`, `value` or `value_base64`, and \
             perhaps `expires_at_ms`"
        }
        _ => "wrong type; keys and values are strings, and `expires_at_ms` is a whole number",
    };
    BadLine::Json { column: error.column(), reason: reason.to_owned() }
}
