//! Values that can be checked without being remembered.
//!
//! A value starts with its stamp, which counts the writes to its key. All the rest follows from the
//! key and the stamp. A value shorter than a word holds only the stamp's low bytes.

const WORD_BYTES: usize = size_of::<u64>();
/// Odd, with well-spread bits, so that multiplying by it loses nothing.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// As much of `stamp` as a value of this length holds.
pub(crate) fn truncate(stamp: u64, value_bytes: usize) -> u64 {
    if value_bytes < WORD_BYTES { stamp & ((1 << (8 * value_bytes)) - 1) } else { stamp }
}

fn mask(key: usize) -> u64 {
    (key as u64 + 1).wrapping_mul(SPREAD)
}

fn words(key: usize, stamp: u64) -> impl Iterator<Item = u64> {
    let mut next = stamp ^ mask(key);
    let step = (next.wrapping_mul(SPREAD) ^ mask(key)) | 1;
    std::iter::repeat_with(move || {
        let word = next;
        next = next.wrapping_add(step);
        word
    })
}

/// Fills `value` with what the write `stamp` of `key` writes.
pub(crate) fn fill(value: &mut [u8], key: usize, stamp: u64) {
    let (whole, tail) = value.as_chunks_mut::<WORD_BYTES>();
    let mut words = words(key, stamp);
    whole.iter_mut().zip(&mut words).for_each(|(bytes, word)| *bytes = word.to_le_bytes());
    let last = words.flat_map(u64::to_le_bytes);
    tail.iter_mut().zip(last).for_each(|(byte, wanted)| *byte = wanted);
}

/// The value's stamp, if every byte is what that write of `key` would have written.
pub(crate) fn stamp_of(value: &[u8], key: usize) -> Option<u64> {
    let (whole, tail) = value.as_chunks::<WORD_BYTES>();
    let short = || tail.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let first = whole.first().map_or_else(short, |bytes| u64::from_le_bytes(*bytes));
    let stamp = truncate(first ^ mask(key), value.len());
    let mut words = words(key, stamp);
    let difference = (whole.iter().zip(&mut words))
        .fold(0, |difference, (bytes, word)| difference | (u64::from_le_bytes(*bytes) ^ word));
    let last = words.flat_map(u64::to_le_bytes);
    (difference == 0 && tail.iter().zip(last).all(|(&byte, wanted)| byte == wanted))
        .then_some(stamp)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn value_of_any_length_gives_back_its_stamp() {
        for length in 0..40 {
            let mut value = vec![0; length];
            fill(&mut value, 3, 70_000);
            assert_eq!(stamp_of(&value, 3), Some(truncate(70_000, length)));
        }
    }

    #[test]
    fn any_flipped_bit_or_another_key_is_noticed() {
        let mut value = [0; 29];
        fill(&mut value, 3, 5);
        assert_eq!(stamp_of(&value, 4), None);
        for bit in 0..8 * value.len() {
            let mut flipped = value;
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(stamp_of(&flipped, 3), None);
        }
    }
}
