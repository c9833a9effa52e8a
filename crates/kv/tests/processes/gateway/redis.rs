//! The least of a Redis client, which hides nothing of a reply's form.

use std::io::{BufRead, BufReader, Read, Write};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    /// The sigil and the rest of the line, such as `+OK`, `:1` or `$-1`.
    Line(String),
    /// The sigil and the contents.
    Blob(char, String),
    Nested(char, Vec<Reply>),
}

impl Reply {
    /// A line as it is, a string bare, and elements in brackets.
    pub fn text(&self) -> String {
        match self {
            Self::Line(text) | Self::Blob(_, text) => text.clone(),
            Self::Nested(_, elements) => {
                format!("[{}]", elements.iter().map(Self::text).collect::<Vec<_>>().join(" "))
            }
        }
    }
}

pub fn encode(words: &[impl AsRef<str>]) -> String {
    let words = words.iter().map(AsRef::as_ref);
    let header = format!("*{}\r\n", words.len());
    words.fold(header, |text, word| text + &format!("${}\r\n{word}\r\n", word.len()))
}

pub struct Connection<S>(BufReader<S>);

impl<S: Read + Write> Connection<S> {
    pub fn new(stream: S) -> Self {
        Self(BufReader::new(stream))
    }

    pub fn stream(&mut self) -> &mut S {
        self.0.get_mut()
    }

    pub fn send(&mut self, text: &str) {
        self.stream().write_all(text.as_bytes()).unwrap();
    }

    pub fn reply(&mut self) -> Reply {
        let mut line = String::new();
        assert_ne!(self.0.read_line(&mut line).unwrap(), 0, "the connection was closed");
        let line = line.strip_suffix("\r\n").unwrap();
        match (char::from(line.as_bytes()[0]), line[1..].parse::<usize>()) {
            (sigil @ ('$' | '='), Ok(length)) => {
                let mut bytes = vec![0; length + 2];
                self.0.read_exact(&mut bytes).unwrap();
                assert_eq!(bytes.split_off(length), b"\r\n");
                Reply::Blob(sigil, String::from_utf8(bytes).unwrap())
            }
            (sigil @ ('*' | '%'), Ok(count)) => {
                let count = if sigil == '%' { 2 * count } else { count };
                Reply::Nested(sigil, (0..count).map(|_| self.reply()).collect())
            }
            _ => Reply::Line(line.to_owned()),
        }
    }

    /// Sends the words of `line` as one command.
    pub fn call(&mut self, line: &str) -> Reply {
        self.send(&encode(&line.split(' ').collect::<Vec<_>>()));
        self.reply()
    }

    /// Each line is a command, ` => ` and its reply's text, or the start of that and `...`.
    #[track_caller]
    pub fn expect(&mut self, script: &str) {
        for line in script.trim().lines() {
            let (command, wanted) = line.trim().split_once(" => ").unwrap();
            let reply = self.call(command).text();
            let fits = wanted
                .strip_suffix("...")
                .map_or(reply == wanted, |start| reply.starts_with(start));
            assert!(fits, "{command:.80} => {reply:.200}, not {wanted:.80}");
        }
    }

    /// Every key that a whole scan with these options gives, sorted.
    pub fn scan(&mut self, options: &str) -> Vec<String> {
        let (mut cursor, mut keys) = ("0".to_owned(), Vec::new());
        loop {
            let reply = self.call(&format!("SCAN {cursor} {options}"));
            let Reply::Nested(_, parts) = &reply else { panic!("{reply:?}") };
            let [next, Reply::Nested(_, page)] = &parts[..] else { panic!("{reply:?}") };
            keys.extend(page.iter().map(Reply::text));
            cursor = next.text();
            if cursor == "0" {
                keys.sort();
                return keys;
            }
        }
    }

    pub fn is_closed(&mut self) -> bool {
        self.0.fill_buf().is_ok_and(<[u8]>::is_empty)
    }
}
