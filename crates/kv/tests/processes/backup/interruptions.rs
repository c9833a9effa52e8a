//! A backup or restore that is cut off, and run again.

use std::fs::{self, File};
use std::io::Seek;

use recipe_backup::{Archive, Error, Expiry, Stage};
use recipe_local::Settings;
use rustix::process::Signal;

use super::{During, export, has_draft, import, key_of, numbered, restore, run, small, survey};
use crate::harness::{connect, eventually, settings, start};
use crate::run::{Run, signal};

#[test]
fn interrupted_backup_leaves_nothing_under_its_name() {
    let cluster = start(Settings { shards: 2, replicas: 1, seats: Some(2), ..settings() });
    import(&cluster, &numbered(10, 10));
    for (interruption, code) in [(Signal::INT, Some(3)), (Signal::KILL, None)] {
        // The backup cannot finish while the second shard is silent.
        cluster.replicas()[1].pause();
        let mut backup = run(&cluster, "backup backup").start();
        eventually("it has begun", || has_draft(cluster.dir()).then_some(()));
        signal(backup.pid(), interruption);
        cluster.replicas()[1].resume();
        assert_eq!(backup.exit_code(), code);
        assert!(!cluster.dir().join("backup").exists());
        assert_eq!(has_draft(cluster.dir()), interruption == Signal::KILL);
    }
    run(&cluster, "backup backup").ok();
    assert!(run(&cluster, "restore backup --verify-only").ok().starts_with("verified 10 keys"));
}

#[test]
fn interrupted_restore_is_finished_by_the_next() {
    let (source, target, lines) = (small(), small(), numbered(3000, 100));
    import(&source, &lines);
    run(&source, "backup backup").ok();
    let (copy, key) = (source.dir().join("copy"), key_of(&source));
    fs::copy(source.dir().join("backup"), &copy).unwrap();
    let file = File::options().read(true).write(true).open(copy).unwrap();
    let mut archive = Archive::verify(&file, &key, &()).unwrap();
    // The file's end is lost once two batches have been read from it.
    let progress = During::new(Stage::Writing, |_| {
        if (&file).stream_position().unwrap() > 300 << 10 {
            file.set_len(0).unwrap();
        }
    });
    let cluster = survey(connect(&target));
    let outcome = recipe_backup::restore(&cluster, &mut archive, Expiry::Keep, 0, &progress);
    assert!(matches!(outcome, Err(Error::Midway(_))), "{outcome:?}");

    let result = restore(&source, &target, "").ok();
    assert!(result.contains("restored 952 keys; kept 2048 that the cluster had"), "{result}");
    assert!(export(&target) == lines);

    // Past the keys that the first round of comparing covers.
    run(&target, "put secret2999 newer").ok();
    restore(&source, &target, "").fails(1, "not from this backup");
}
