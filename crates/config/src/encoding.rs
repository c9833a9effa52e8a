//! Bytes to text, however an editor saved them.

use zeroize::Zeroizing;

use crate::Problem;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Zeroizing<String>, Problem> {
    // TOML holds no NUL and starts with ASCII, so an early zero byte gives the encoding away.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(Problem::Encoding("UTF-32, or not text".to_owned()));
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => utf8(bytes)?,
    };
    let text = Zeroizing::new(text);
    let unix = Zeroizing::new(text.trim_start_matches('\u{feff}').replace("\r\n", "\n"));
    Ok(Zeroizing::new(unix.replace('\r', "\n")))
}

/// The number, from 1, of the line that holds the byte at `offset`.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

fn utf8(bytes: &[u8]) -> Result<String, Problem> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        Problem::Encoding(format!("line {} is not UTF-8", line_at(bytes, error.valid_up_to())))
    })
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Problem> {
    let broken = || Problem::Encoding("broken UTF-16".to_owned());
    let (pairs, []) = bytes.as_chunks() else { return Err(broken()) };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(|c| c.map_err(|_| broken())).collect()
}
