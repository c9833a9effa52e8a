//! The key's file.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use recipe_backup::{Key, KeyError};

pub const GOLDEN: &str = include_str!("../golden/backup-key.toml");

#[test]
fn new_key_is_private_laid_out_as_the_golden_one_and_unlike_any_other() {
    let folder = tempfile::tempdir().unwrap();
    let texts = ["one", "two"].map(|name| {
        let path = folder.path().join(name);
        Key::create(&path).unwrap();
        Key::read(&path).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        fs::read_to_string(path).unwrap()
    });
    assert_eq!(texts[0].split('"').next(), GOLDEN.split('"').next());
    assert_ne!(texts[0], texts[1]);
}

#[test]
fn key_survives_a_windows_editor() {
    Key::parse(format!("\u{feff}{}", GOLDEN.replace('\n', "\r\n")).as_bytes()).unwrap();
}

#[test]
fn newer_or_broken_key_is_refused() {
    let parse = |from, to| Key::parse(GOLDEN.replace(from, to).as_bytes());
    assert!(matches!(parse("version = 1", "version = 2\nmore = 1"), Err(KeyError::Newer(2))));
    for (from, to) in [("1f\"", "\""), ("key =", "secret ="), ("version = 1", "")] {
        assert!(matches!(parse(from, to), Err(KeyError::Foreign)), "{to}");
    }
}
