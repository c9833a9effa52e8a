//! Files, clusters and credentials that are refused, with nothing changed.

use std::fs;

use recipe_local::Settings;

use super::{GOLDEN, export, has_draft, import, numbered, restore, run, shaped, small};
use crate::harness::{settings, start};
use crate::run::{Run, admin};

#[test]
fn bad_file_is_named_and_left_untouched_and_nothing_of_it_is_restored() {
    let cluster = small();
    let golden = fs::read(format!("{GOLDEN}/version-1.backup")).unwrap();
    let altered =
        |at: usize, bits: u8| [&golden[..at], &[golden[at] ^ bits], &golden[at + 1..]].concat();
    fs::copy(format!("{GOLDEN}/backup-key.toml"), cluster.dir().join("backup-key.toml")).unwrap();
    let path = cluster.dir().join("bad");
    for (file, code, cause) in [
        (altered(11, 3), 2, "bad: backup version 2 is newer than version 1"),
        (altered(65_700, 1), 1, "from offset 65604"),
        (golden[..65_604].to_vec(), 1, "bad: cut short at offset 65604"),
        (Vec::new(), 2, "bad: not a Recipe backup"),
    ] {
        fs::write(&path, &file).unwrap();
        run(&cluster, "restore bad").fails(code, cause);
        run(&cluster, "restore bad --verify-only").fails(code, cause);
        run(&cluster, "backup bad").fails(2, "bad: exists already");
        assert!(fs::read(&path).unwrap() == file);
    }
    run(&cluster, "restore .").fails(2, "not a regular file");
    run(&cluster, "restore missing").fails(2, "missing: No such file");
    run(&cluster, "backup missing/file").fails(2, "cannot create it");
    assert_eq!(export(&cluster), "");
}

#[test]
fn backup_opens_only_with_its_key_and_a_broken_key_is_never_replaced() {
    let cluster = small();
    fs::copy(format!("{GOLDEN}/version-1.backup"), cluster.dir().join("golden")).unwrap();
    run(&cluster, "restore golden").fails(2, "backup-key.toml: no such file; pass --key");
    assert!(run(&cluster, "backup backup").ok().starts_with("backed up 0 keys"));
    run(&cluster, "restore golden").fails(1, "made with key");
    let key = cluster.dir().join("backup-key.toml");
    fs::write(&key, "version = 1").unwrap();
    run(&cluster, "backup other").fails(2, "not a backup key");
    assert!(fs::read(&key).unwrap() == b"version = 1" && !has_draft(cluster.dir()));
}

#[test]
fn cluster_that_is_too_small_or_has_data_of_its_own_is_left_alone() {
    let source = small();
    import(&source, &numbered(10, 1000));
    run(&source, "backup backup").ok();
    let tight = start(Settings { replicas: 1, capacity_bytes: 11_059, ..settings() });
    restore(&source, &tight, "").fails(1, "would need 11060 bytes");
    assert_eq!(export(&tight), "");
    for (protocol, key) in [("raft", "other"), ("abd", "secret0003")] {
        let target = shaped(protocol, 1, 2);
        run(&target, &format!("put {key} own")).ok();
        restore(&source, &target, "").fails(1, "restore into an empty cluster");
        assert_eq!(run(&target, "scan").ok(), format!("{key}\town\n"));
    }
}

#[test]
fn reader_may_back_up_but_not_restore_and_a_prefix_allows_neither() {
    for protocol in ["raft", "abd"] {
        let cluster = shaped(protocol, 1, 1);
        let run = |line: &str| run(&cluster, line);
        for flags in ["reader --role read", "part --role write --prefix a/"] {
            admin(&cluster, &format!("credential issue {flags} --dir .")).ok();
        }
        let [reader, part] =
            ["reader", "part"].map(|name| format!("--config credentials/{name}.toml"));
        run("put k v").ok();
        run(&format!("backup backup {part}")).fails(1, "limited to a prefix");
        run(&format!("backup backup {reader}")).ok();
        run("del k").ok();
        run(&format!("restore backup {part}")).fails(1, "limited to a prefix");
        run(&format!("restore backup {reader}")).exits(1);
        assert_eq!(export(&cluster), "");
    }
}
