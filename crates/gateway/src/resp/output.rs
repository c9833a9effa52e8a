//! Replies, in the version of the protocol that the client chose.

use std::fmt::Display;

/// Encoded replies.
#[derive(Default)]
pub struct Output {
    bytes: Vec<u8>,
    pub is_resp3: bool,
}

impl Output {
    #[inline]
    pub fn bytes(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    #[inline]
    pub fn length(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn status(&mut self, text: &str) {
        self.line(b'+', text.as_bytes());
    }

    /// `message` starts with its code, such as `ERR`.
    pub fn error(&mut self, message: impl Display) {
        self.line(b'-', message.to_string().replace(['\r', '\n'], " ").as_bytes());
    }

    #[inline]
    pub fn integer(&mut self, number: impl itoa::Integer) {
        self.header(b':', number);
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        self.header(b'$', bytes.as_ref().len());
        self.end_with(bytes.as_ref());
    }

    /// Text that a client should show as it is.
    pub fn verbatim(&mut self, text: &str) {
        if self.is_resp3 {
            self.header(b'=', "txt:".len() + text.len());
            self.bytes.extend_from_slice(b"txt:");
            self.end_with(text.as_bytes());
        } else {
            self.bulk(text);
        }
    }

    #[inline]
    pub fn null(&mut self) {
        self.end_with(if self.is_resp3 { b"_" } else { b"$-1" });
    }

    pub fn null_array(&mut self) {
        self.end_with(if self.is_resp3 { b"_" } else { b"*-1" });
    }

    /// Announces elements, which follow.
    pub fn array(&mut self, elements: usize) {
        self.header(b'*', elements);
    }

    /// Announces keys, each followed by its value.
    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3 { self.header(b'%', pairs) } else { self.array(2 * pairs) }
    }

    pub fn bulks(&mut self, elements: &[impl AsRef<[u8]>]) {
        self.array(elements.len());
        elements.iter().for_each(|element| self.bulk(element));
    }

    #[inline]
    fn header(&mut self, sigil: u8, number: impl itoa::Integer) {
        self.line(sigil, itoa::Buffer::new().format(number).as_bytes());
    }

    #[inline]
    fn line(&mut self, sigil: u8, text: &[u8]) {
        self.bytes.push(sigil);
        self.end_with(text);
    }

    #[inline]
    fn end_with(&mut self, text: &[u8]) {
        self.bytes.extend_from_slice(text);
        self.bytes.extend_from_slice(b"\r\n");
    }
}
