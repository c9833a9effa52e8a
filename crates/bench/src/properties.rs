//! The syntax of Java's properties files, with the comments and quotes that people add to values.

use std::fmt;

const SHOWN_CHARACTERS_MAX: usize = 60;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Property {
    /// Where it starts, from 1.
    pub(crate) line: usize,
    pub(crate) name: String,
    pub(crate) value: String,
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{}={}", self.name, self.value);
        text.chars().take(SHOWN_CHARACTERS_MAX).try_for_each(|c| c.escape_debug().fmt(f))
    }
}

pub(crate) fn parse(text: &str) -> Vec<Property> {
    let text = text.replace("\r\n", "\n");
    let mut lines = text.split(['\n', '\r']).map(str::trim).zip(1..);
    let mut properties = Vec::new();
    while let Some((first, line)) = lines.next() {
        if first.is_empty() || first.starts_with(['#', '!']) {
            continue;
        }
        let mut whole = first.to_owned();
        while whole.chars().rev().take_while(|&c| c == '\\').count() % 2 == 1 {
            whole.pop();
            whole += lines.next().map_or("", |(next, _)| next);
        }
        let ends_name = |c: char| c == '=' || c == ':' || c.is_whitespace();
        let (name, rest) = whole.split_at(whole.find(ends_name).unwrap_or(whole.len()));
        let rest = rest.trim_start();
        let value = bare(rest.strip_prefix(['=', ':']).unwrap_or(rest));
        properties.push(Property { line, name: name.to_owned(), value: value.to_owned() });
    }
    properties
}

/// No value that is used can hold a `#` or a quote.
fn bare(value: &str) -> &str {
    let value = value.split('#').next().unwrap_or_default().trim();
    let unquoted = |quote| value.strip_prefix(quote)?.strip_suffix(quote);
    unquoted('"').or_else(|| unquoted('\'')).unwrap_or(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_separator_comment_and_line_ending_is_read() {
        let text = "# one \\\r\n ! two\r\na=1\rb : 2 # why\n\nc\t\"3\"  \nd = 4\\\n   5\ne\\";
        let found = parse(text).into_iter().map(|at| format!("{} {at}", at.line));
        assert_eq!(found.collect::<Vec<_>>(), ["3 a=1", "4 b=2", "6 c=3", "7 d=45", "9 e="]);
    }
}
