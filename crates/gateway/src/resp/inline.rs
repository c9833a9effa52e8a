//! Commands as a person types them: words between spaces, quoted as in `redis-cli`.

use std::ops::Range;

use super::ProtocolError;

/// Appends the words of `line` to `words`, and where each lies to `spans`.
pub fn split(
    line: &[u8],
    words: &mut Vec<u8>,
    spans: &mut Vec<Range<usize>>,
) -> Result<(), ProtocolError> {
    let mut rest = line.trim_ascii_start();
    while !rest.is_empty() {
        let start = words.len();
        rest = word(rest, words)?.trim_ascii_start();
        spans.push(start..words.len());
    }
    Ok(())
}

/// Appends the first word, and returns what follows it.
fn word<'a>(mut text: &'a [u8], out: &mut Vec<u8>) -> Result<&'a [u8], ProtocolError> {
    loop {
        match text {
            [quote @ (b'"' | b'\''), rest @ ..] => return quoted(rest, *quote, out),
            [byte, rest @ ..] if !byte.is_ascii_whitespace() => {
                out.push(*byte);
                text = rest;
            }
            _ => return Ok(text),
        }
    }
}

fn quoted<'a>(mut text: &'a [u8], quote: u8, out: &mut Vec<u8>) -> Result<&'a [u8], ProtocolError> {
    loop {
        let (byte, rest) = match (quote, text) {
            (_, []) => return Err(ProtocolError::Quotes),
            (_, [byte, rest @ ..]) if *byte == quote => {
                let is_apart = rest.first().is_none_or(u8::is_ascii_whitespace);
                return is_apart.then_some(rest).ok_or(ProtocolError::Quotes);
            }
            (b'"', [b'\\', b'x', high, low, rest @ ..]) if let Some(byte) = hex(*high, *low) => {
                (byte, rest)
            }
            (b'"', [b'\\', letter, rest @ ..]) => (unescape(*letter), rest),
            (b'\'', [b'\\', byte @ b'\'', rest @ ..]) | (_, [byte, rest @ ..]) => (*byte, rest),
        };
        out.push(byte);
        text = rest;
    }
}

fn hex(high: u8, low: u8) -> Option<u8> {
    Some((char::from(high).to_digit(16)? << 4 | char::from(low).to_digit(16)?) as u8)
}

fn unescape(letter: u8) -> u8 {
    match letter {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'b' => 0x08,
        b'a' => 0x07,
        other => other,
    }
}
