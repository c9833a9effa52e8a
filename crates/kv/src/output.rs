//! Results go to standard output, and all else to standard error. Either may be closed.

use std::fmt::{Display, Write as _};
use std::io::{self, Write};

use recipe_attest::{SIMULATED_WARNING, Tee};
use serde::Serialize;

use crate::exit::{Failure, Outcome};
use crate::logging;

/// Writes results. Returns whether anyone still reads them: a reader that has left is no error.
pub fn bytes(bytes: &[u8]) -> Outcome<bool> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => Err(Failure::unavailable(format!("cannot write the result: {error}"))),
    }
}

pub fn line(result: impl Display) -> Outcome {
    bytes(format!("{result}\n").as_bytes()).map(drop)
}

pub fn json(result: &impl Serialize) -> Outcome {
    line(serde_json::to_string(result).expect("every result has text for keys"))
}

/// Writes rows in aligned columns.
pub fn table<const N: usize>(header: [&str; N], rows: &[[String; N]]) -> Outcome {
    let header = header.map(str::to_owned);
    let rows = || [&header].into_iter().chain(rows);
    let width = |column: usize| rows().map(|row| row[column].len()).max().unwrap_or(0);
    rows().try_for_each(|row| {
        let cells = (0..N).map(|column| format!("{:1$}  ", row[column], width(column)));
        line(cells.collect::<String>().trim_end())
    })
}

/// Writes what is not a result.
pub fn note(message: impl Display) {
    io::stderr().write_all(format!("{message}\n").as_bytes()).ok();
}

pub fn warn_of(tee: Tee) {
    match tee {
        Tee::Simulated if logging::is_json() => tracing::warn!("{SIMULATED_WARNING}"),
        Tee::Simulated => note(format_args!("warning: {SIMULATED_WARNING}")),
        _ => {}
    }
}

/// Appends `bytes` as text that cannot break a line or steer a terminal. `printf %b` undoes it.
pub fn escape(bytes: &[u8], out: &mut String) {
    let as_hex = |bytes: &[u8], out: &mut String| {
        bytes.iter().try_for_each(|byte| write!(out, "\\x{byte:02x}")).expect("strings grow");
    };
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' | '\n' | '\r' | '\t' => out.extend(character.escape_default()),
                _ if steers(character) => {
                    as_hex(character.encode_utf8(&mut [0; 4]).as_bytes(), out)
                }
                _ => out.push(character),
            }
        }
        as_hex(chunk.invalid(), out);
    }
}

/// Controls, line separators, and the marks that reorder text.
fn steers(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_harmless_text_is_left_unescaped() {
        let mut text = String::new();
        super::escape(&["é \"a\"\t\\\n\x1b\u{9b}\u{202e}".as_bytes(), b"\xff"].concat(), &mut text);
        assert_eq!(text, r#"é "a"\t\\\n\x1b\xc2\x9b\xe2\x80\xae\xff"#);
    }
}
