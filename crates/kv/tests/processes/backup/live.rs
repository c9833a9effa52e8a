//! Backups of a cluster that changes between their pages.

use std::cell::RefCell;
use std::fs::File;
use std::io::Cursor;

use recipe_backup::{Archive, Error, FileError, Stage, backup, write_line};
use recipe_local::{Cluster, Settings};
use recipe_wire::kv::{Command, Item};
use tempfile::tempdir;

use super::{During, export, import, key_of, numbered, shaped, small, survey};
use crate::harness::{connect, leader, settings};

/// More than two pages.
fn fill(cluster: &Cluster) {
    import(cluster, &numbered(40, 64 << 10));
}

/// Calls `act` after each page of a backup, which must then hold what the cluster does at the end.
fn assert_exact(cluster: &Cluster, act: impl Fn(u64)) {
    let (key, mut file) = (key_of(cluster), Vec::new());
    let progress = During::new(Stage::Copying, act);
    let summary = backup(&survey(connect(cluster)), &key, &mut file, &progress).unwrap();
    assert!(progress.steps.get() >= Some(2));

    let (mut archive, mut held) = (Archive::verify(Cursor::new(file), &key, &()).unwrap(), vec![]);
    let visited = archive.visit(Stage::Writing, &(), |pair| {
        write_line(pair, &mut held);
        Ok::<_, FileError>(())
    });
    visited.unwrap();
    let mut held: Vec<_> = str::from_utf8(&held).unwrap().lines().collect();
    held.sort_unstable();
    assert!(export(cluster).lines().eq(held.iter().copied()));
    assert_eq!((archive.summary(), summary.moment.keys), (&summary, held.len() as u64));
}

#[test]
fn backup_shows_the_moment_of_its_last_page_under_each_ordered_protocol() {
    for protocol in ["raft", "chain", "allconcur"] {
        let cluster = shaped(protocol, 1, 1);
        let client = connect(&cluster);
        fill(&cluster);
        assert_exact(&cluster, |page| match page {
            1 => {
                for key in ["secret0000", "secret0001", "secret0038"] {
                    client.delete(key).unwrap();
                }
                for key in ["new", "secret0001", "secret0002", "secret0039"] {
                    client.put(key, "changed").unwrap();
                }
            }
            2 => assert!(client.delete("secret0002").unwrap()),
            _ => {}
        });
    }
}

#[test]
fn backup_starts_over_when_the_store_is_flushed() {
    let cluster = small();
    let client = connect(&cluster);
    fill(&cluster);
    assert_exact(&cluster, |page| {
        if page == 1 {
            let mut flush = Vec::new();
            Command::Flush.encode(&mut flush);
            client.send_commands(0, flush).unwrap();
            client.put("after", "the flush").unwrap();
        }
    });
}

#[test]
fn backup_goes_on_when_the_leader_dies() {
    let cluster = shaped("raft", 3, 1);
    let client = connect(&cluster);
    fill(&cluster);
    assert_exact(&cluster, |page| {
        if page == 1 {
            client.put("secret0000", "changed").unwrap();
            cluster.replicas()[leader(&client)].stop();
        }
    });
}

/// Its earlier pages may hold writes that the recovery has lost.
#[test]
fn backup_does_not_span_a_recovery() {
    let dir = tempdir().unwrap();
    let start = || Cluster::start(dir.path(), &Settings { replicas: 1, ..settings() }).unwrap();
    let cluster = start();
    fill(&cluster);
    let (source, key) = (survey(connect(&cluster)), key_of(&cluster));
    let cluster = RefCell::new(Some(cluster));
    let progress = During::new(Stage::Copying, |page| {
        if page == 1 {
            drop(cluster.take());
            cluster.replace(Some(start()));
        }
    });
    let file = File::create(dir.path().join("backup")).unwrap();
    let outcome = backup(&source, &key, file, &progress);
    assert!(matches!(outcome, Err(Error::Recovered)), "{outcome:?}");
}
