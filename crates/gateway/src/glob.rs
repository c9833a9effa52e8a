//! Redis's patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.

/// What every match of `pattern` starts with.
pub fn prefix(pattern: &[u8]) -> &[u8] {
    pattern.split(|byte| b"*?[\\".contains(byte)).next().unwrap_or_default()
}

/// Only the latest star is ever retried, so the time is at most the product of the lengths.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut retry = None;
    while let [byte, later @ ..] = text {
        if let [b'*', rest @ ..] = pattern {
            (pattern, retry) = (rest, Some((pattern, later)));
        } else if let Some(rest) = step(pattern, *byte) {
            (pattern, text) = (rest, later);
        } else if let Some(earlier) = retry.take() {
            (pattern, text) = earlier;
        } else {
            return false;
        }
    }
    pattern.iter().all(|&byte| byte == b'*')
}

/// The rest of `pattern`, if its first element takes `byte`.
fn step(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (is_taken, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', members @ ..] => {
            let (is_member, rest) = class(members, byte);
            (!is_member, rest)
        }
        [b'[', members @ ..] => class(members, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    is_taken.then_some(rest)
}

/// Whether `byte` is in the class, and what follows the class.
fn class(mut members: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut is_member = false;
    loop {
        let (one, other, rest) = match members {
            [] => return (is_member, members),
            [b']', rest @ ..] => return (is_member, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [one, b'-', other, rest @ ..] => (one, other, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        is_member |= (one.min(other)..=one.max(other)).contains(&&byte);
        members = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_stars_do_not_make_the_search_explode() {
        let (stars, text) = (b"a*".repeat(100), [b'a'; 1000]);
        assert!(matches(&stars, &text));
        assert!(!matches(&[&stars[..], b"b"].concat(), &text));
    }
}
