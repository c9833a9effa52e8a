//! Every process is killed under load, again and again. `RECIPE_POWER_CUTS` sets how often for each
//! protocol.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use recipe_client::Config;
use recipe_client::blocking::Client;
use rustix::process::Signal;
use tempfile::tempdir;

use crate::harness::{PATIENCE, eventually};
use crate::run::{Run, has_ended, recipe, signal, value};
use crate::up::serve;

/// Every key and value holds this.
const MARKER: &str = "s3cr3t-text";
const WRITERS: usize = 8;
/// How many keys a writer goes round. Its write number `n` is to key `n % KEYS`.
const KEYS: u64 = 16;

fn key(writer: usize, number: u64) -> String {
    format!("{MARKER}/{writer}/{}", number % KEYS)
}

/// One client writes through all generations, so it must move to each by itself.
fn write(client: &Client, writer: usize, acknowledged: &AtomicU64, is_over: &AtomicBool) {
    while !is_over.load(SeqCst) {
        let number = acknowledged.load(SeqCst) + 1;
        if client.put(key(writer, number), format!("{number} {MARKER:.<200}")).is_ok() {
            acknowledged.store(number, SeqCst);
        }
    }
}

pub fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

pub fn replace_folder(from: &Path, to: &Path) {
    fs::remove_dir_all(to).ok();
    Command::new("cp").arg("-r").arg(from).arg(to).ok();
}

fn loses_no_acknowledged_write(protocol: &str) {
    let rounds = std::env::var("RECIPE_POWER_CUTS").map_or(3, |text| text.parse().unwrap());
    let (dir, kept) = (tempdir().unwrap(), tempdir().unwrap());
    let start = || serve(&mut recipe(dir.path(), &format!("up --protocol {protocol}")));
    let mut running = start();
    let client =
        Client::connect(Config::load(&running.1.config).unwrap().timeout(PATIENCE)).unwrap();
    let (counts, is_over) = ([const { AtomicU64::new(0) }; WRITERS], AtomicBool::new(false));
    let read_counts = || counts.each_ref().map(|count| count.load(SeqCst));

    thread::scope(|scope| {
        let _stop = Stop(&is_over);
        for (writer, count) in counts.iter().enumerate() {
            let (client, is_over) = (&client, &is_over);
            scope.spawn(move || write(client, writer, count, is_over));
        }
        for round in 0..rounds {
            let goal = read_counts().map(|count| count + KEYS + round as u64 % 7);
            eventually("all have written", || {
                read_counts().iter().zip(goal).all(|(&at, goal)| at > goal).then_some(())
            });
            let pids: Vec<_> = running.1.replicas.iter().map(|replica| replica.pid()).collect();
            signal(running.0.pid(), Signal::STOP);
            pids.iter().chain([&running.0.pid()]).for_each(|&pid| signal(pid, Signal::KILL));
            eventually("all have ended", || pids.iter().copied().all(has_ended).then_some(()));
            let promised = read_counts();

            // A seat's folder is copied in one round, and put back in the next.
            let data = running.1.replicas[round / 2 % 3].dir.join("data");
            match round % 2 {
                0 => replace_folder(&data, &kept.path().join("data")),
                _ => replace_folder(&kept.path().join("data"), &data),
            }
            running.0.exit_code();
            running = start();
            for (writer, last) in promised.into_iter().enumerate() {
                for number in last + 1 - KEYS..=last {
                    let held = value(&client, &key(writer, number));
                    let held: u64 = held.split(' ').next().unwrap().parse().unwrap();
                    assert!(held >= number, "round {round} lost write {number} of writer {writer}");
                }
            }
        }
    });
    drop(running);
    for file in files_under(dir.path()) {
        let bytes = fs::read(&file).unwrap_or_default();
        assert!(
            !bytes.windows(MARKER.len()).any(|it| it == MARKER.as_bytes()),
            "{}",
            file.display()
        );
    }
}

/// Ends the writers, also when a check fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn raft_loses_no_acknowledged_write() {
    loses_no_acknowledged_write("raft");
}

#[test]
fn chain_loses_no_acknowledged_write() {
    loses_no_acknowledged_write("chain");
}

#[test]
fn allconcur_loses_no_acknowledged_write() {
    loses_no_acknowledged_write("allconcur");
}

#[test]
fn abd_loses_no_acknowledged_write() {
    loses_no_acknowledged_write("abd");
}
