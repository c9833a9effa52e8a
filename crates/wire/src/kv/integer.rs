//! Counters as decimal text.

/// The length of `i64::MIN`.
pub const DIGITS_MAX: usize = 20;

/// Reads a counter as strictly as Redis does: only the shortest form of a number is one.
pub fn parse(text: &[u8]) -> Option<i64> {
    match text {
        [b'0'] | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..] => {
            str::from_utf8(text).ok()?.parse().ok()
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_shortest_form_is_a_number() {
        for number in [0, 7, -10, i64::MIN, i64::MAX] {
            assert_eq!(parse(number.to_string().as_bytes()), Some(number));
        }
        for text in ["", "-", "-0", "+1", "01", "-01", " 1", "1 ", "1.0", "9223372036854775808"] {
            assert_eq!(parse(text.as_bytes()), None, "{text:?}");
        }
    }
}
