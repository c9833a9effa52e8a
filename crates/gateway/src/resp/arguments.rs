//! The words of a command.

use std::ops::Range;

/// Words that lie in a buffer. Iterating takes them from the front.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    bytes: &'a [u8],
    spans: &'a [Range<usize>],
}

impl<'a> Arguments<'a> {
    pub(crate) fn new(bytes: &'a [u8], spans: &'a [Range<usize>]) -> Self {
        Self { bytes, spans }
    }

    /// The next word, which the command's arity has promised.
    #[inline]
    pub(crate) fn word(&mut self) -> &'a [u8] {
        self.next().unwrap_or_default()
    }

    /// The next word in capitals, or an empty one if it is too long to be a keyword.
    pub(crate) fn keyword<'b>(&mut self, buffer: &'b mut [u8; 16]) -> Option<&'b [u8]> {
        let word = self.next()?;
        let Some(keyword) = buffer.get_mut(..word.len()) else { return Some(&[]) };
        keyword.copy_from_slice(word);
        keyword.make_ascii_uppercase();
        Some(keyword)
    }

    /// The next word, which stays.
    pub(crate) fn peek(mut self) -> &'a [u8] {
        self.word()
    }
}

impl<'a> Iterator for Arguments<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        Some(&self.bytes[self.spans.split_off_first()?.clone()])
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.spans.len(), Some(self.spans.len()))
    }
}

impl ExactSizeIterator for Arguments<'_> {}
