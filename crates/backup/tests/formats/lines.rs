//! JSON Lines.

use std::io::{self, BufRead, BufReader};

use proptest::prelude::*;
use recipe_backup::{Lines, Pair, write_line};
use recipe_wire::KEY_BYTES_MAX;
use recipe_wire::kv::Deadline;

const GOLDEN: &str = include_str!("../golden/pairs.jsonl");

/// The lines as they would be exported again.
fn respell(input: impl BufRead) -> Result<String, String> {
    let (mut lines, mut out) = (Lines::new(input), Vec::new());
    while let Some((_, pair)) = lines.next_pair().map_err(|error| error.to_string())? {
        write_line(pair, &mut out);
    }
    Ok(String::from_utf8(out).unwrap())
}

#[test]
fn marks_line_endings_and_blank_lines_change_nothing() {
    for text in [
        GOLDEN.to_owned(),
        GOLDEN.trim_end().to_owned(),
        format!("\u{feff}{}", GOLDEN.replace('\n', "\r\n")),
        format!("\n{}", GOLDEN.replace('\n', " \n\t\r\n\n  ")),
        GOLDEN.replace('\n', "\n\u{feff}"),
        GOLDEN.replace("=\"", "\"").replace('ü', "\\u00fc"),
    ] {
        assert_eq!(respell(text.as_bytes()).as_deref(), Ok(GOLDEN), "{text:?}");
    }
}

#[test]
fn bad_line_is_named_by_number_and_never_quoted() {
    let long_key = format!(r#"{{"key":"{}","value":""}}"#, "k".repeat(KEY_BYTES_MAX + 1));
    let cases: [(&[u8], &str); 14] = [
        (br#"{"key":"secret","value":"#, "column 24: EOF"),
        (br#"{"key":"secret","value":""} {}"#, "trailing characters"),
        (br#"{"key":"\ud800","value":"secret"}"#, "hex escape"),
        (br#"["secret","secret"]"#, "one object on each line"),
        (br#"{"secret":"secret"}"#, "unknown field"),
        (br#"{"key":"secret","key":"","value":""}"#, "duplicate field `key`"),
        (br#"{"key":"","value":"","expires_at_ms":"secret"}"#, "wrong type"),
        (br#"{"key":"secret","value":null}"#, "exactly one of `value`"),
        (br#"{"key":"secret","key_base64":"","value":""}"#, "exactly one of `key`"),
        (br#"{"key":"","value_base64":"secret!"}"#, "not standard base64"),
        (br#"{"key":"secret","value":"","expires_at_ms":1800000000}"#, "milliseconds"),
        (b"{\"key\":\"secret\xe9\",\"value\":\"\"}", "not UTF-8"),
        (b"\xff\xfe{\0", "UTF-16"),
        (long_key.as_bytes(), "limit of 4 KiB"),
    ];
    for (line, cause) in cases {
        let error = respell(&[GOLDEN.as_bytes(), b"\r\n", line, b"\n"].concat()[..]).unwrap_err();
        assert!(error.starts_with("line 7: ") && error.contains(cause), "{error}");
        assert!(!error.contains("secret"), "{error}");
    }
}

#[test]
fn endless_line_is_refused() {
    let error = respell(BufReader::new(io::repeat(b' '))).unwrap_err();
    assert_eq!(error, "line 1: longer than the limit of 56 MiB");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_bytes_and_any_text_come_back(bytes: Vec<u8>, text in "(?s).*", unix_ms in 1u64 << 40..) {
        for (key, value) in [(&bytes[..], text.as_bytes()), (text.as_bytes(), &bytes[..])] {
            let (pair, mut line) = (Pair { key, value, deadline: Deadline(unix_ms) }, Vec::new());
            write_line(pair, &mut line);
            let mut lines = Lines::new(&line[..]);
            prop_assert_eq!(lines.next_pair().unwrap(), Some((1, pair)));
        }
    }
}
