//! Segments in a real folder: what is written is read back, and nothing else is.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{Receiver, channel};

use recipe_journal::{
    Ending, Folder, Head, Holdings, Journal, Mark, Origin, Reader, Roll, Sizes, Subject, Survey,
    Vault,
};
use recipe_shield::{Digest, Entropy};
use recipe_trust::ClusterId;
use recipe_wire::Incarnation;
use tempfile::tempdir;

const BATCHES: u64 = 4;
const HEADER_BYTES: usize = 104;

/// A state whose snapshot is one chunk.
struct Small;

impl Subject for Small {
    fn mark(&self) -> Mark {
        Mark::default()
    }

    fn roll(&self) -> Roll {
        Roll::default()
    }

    fn snapshot_bytes(&mut self) -> Option<u64> {
        Some(5)
    }

    fn export(&mut self, _: &mut Vec<u8>, _: usize, out: &mut Vec<u8>) -> Option<bool> {
        out.extend(b"state");
        Some(true)
    }
}

fn vault(key: u64) -> Vault {
    Vault {
        cluster: ClusterId(Digest([1; 32])),
        generation: 0,
        key: Entropy::from_seed(key).secret(),
    }
}

fn open(dir: &Path) -> (Folder, Receiver<()>) {
    let (ring, bell) = channel();
    (Folder::open(dir, move || _ = ring.send(())).unwrap(), bell)
}

/// Writes a snapshot, and then each batch in a record of its own.
fn write(dir: &Path, batches: u64, sizes: Sizes) {
    let ((folder, bell), name) = (open(dir), |text: &str| text.parse().unwrap());
    let origin = Origin {
        seat: name("n1"),
        incarnation: Incarnation(1),
        protocol: name("raft"),
        is_ordered: true,
        capacity_bytes: 1024,
    };
    let mut journal =
        Journal::new(Box::new(folder), vault(1), origin, sizes, Entropy::from_seed(2));
    journal.inherit(Holdings::default());
    for index in 0..=batches {
        if index > 0 {
            journal.log_batch(index, b"batch");
        }
        journal.turn(&mut Small).unwrap();
        while journal.kept().map(|mark| mark.index) < Some(index) {
            bell.recv().unwrap();
            journal.turn(&mut Small).unwrap();
        }
    }
}

fn written() -> Vec<u8> {
    let dir = tempdir().unwrap();
    write(dir.path(), BATCHES, Sizes::default());
    fs::read(fs::read_dir(&dir).unwrap().next().unwrap().unwrap().path()).unwrap()
}

/// How the bytes end, where their last good record does, and the index of each log record.
fn read(bytes: &[u8], key: u64) -> (Ending, usize, Vec<u64>) {
    let (mut reader, mut indexes) = (Reader::new(vault(key), "file".to_owned()), Vec::new());
    let mut visit = |head, _: &[u8]| {
        if let Head::Log(progress) = head {
            indexes.push(progress.index);
        }
    };
    let mut pieces = bytes.chunks(7).chain([&[][..]]);
    let ending = pieces.find_map(|piece| reader.feed(piece, u64::MAX, &mut visit).unwrap());
    (ending.unwrap(), reader.good_bytes() as usize, indexes)
}

/// Where each record starts, and where the last ends.
fn boundaries(bytes: &[u8]) -> Vec<usize> {
    (HEADER_BYTES..=bytes.len()).filter(|&end| read(&bytes[..end], 1).0 == Ending::Clean).collect()
}

#[test]
fn format_1_is_written_and_read_byte_for_byte() {
    let golden =
        fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/format-1.journal")).unwrap();
    assert_eq!(read(&golden, 1), (Ending::Clean, golden.len(), (0..=BATCHES).collect()));
    assert_eq!(written(), golden);
}

#[test]
fn cut_anywhere_leaves_the_records_before_it() {
    let bytes = written();
    let starts = boundaries(&bytes);
    assert_eq!(starts.len() as u64, 4 + BATCHES);
    for cut in (HEADER_BYTES..bytes.len()).filter(|cut| !starts.contains(cut)) {
        let (ending, good, _) = read(&bytes[..cut], 1);
        assert_eq!(
            (ending, Some(&good)),
            (Ending::Torn, starts.iter().rfind(|&&start| start < cut))
        );
    }
}

#[test]
fn flip_anywhere_but_in_the_last_record_is_damage_at_its_record() {
    let bytes = written();
    let starts = boundaries(&bytes);
    for at in 0..bytes.len() {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        let start = starts.iter().copied().rfind(|&start| start <= at).unwrap_or(0);
        let expected =
            if start == starts[starts.len() - 2] { Ending::Torn } else { Ending::Damaged };
        let (ending, good, _) = read(&flipped, 1);
        assert_eq!((ending, good), (expected, start), "at {at}");
    }
}

#[test]
fn record_counts_only_in_its_place_and_under_the_owners_key() {
    let bytes = written();
    let [_, _, _, first, second, ..] = boundaries(&bytes)[..] else { panic!("too few records") };
    let skipped = [&bytes[..first], &bytes[second..]].concat();
    assert_eq!(read(&skipped, 1), (Ending::Damaged, first, vec![0]));
    let repeated = [&bytes[..second], &bytes[first..]].concat();
    assert_eq!(read(&repeated, 1), (Ending::Damaged, second, vec![0, 1]));
    assert_eq!(read(&bytes, 2), (Ending::Damaged, HEADER_BYTES, Vec::new()));
}

#[test]
fn snapshots_bound_the_log() {
    let dir = tempdir().unwrap();
    write(dir.path(), 100, Sizes { slack_bytes: 500, ..Sizes::default() });
    let bytes: u64 =
        fs::read_dir(&dir).unwrap().map(|file| file.unwrap().metadata().unwrap().len()).sum();
    assert!(bytes < 2000, "{bytes}");

    let (mut folder, bell) = open(dir.path());
    let mut survey = Survey::begin(vault(1), false, &mut folder);
    let holdings = bell.iter().find_map(|()| survey.turn(&mut folder).unwrap()).unwrap();
    assert_eq!(holdings.segments.iter().map(|segment| segment.index).max(), Some(100));
}

#[test]
fn folder_has_one_user_at_a_time() {
    let dir = tempdir().unwrap();
    let first = open(dir.path());
    assert!(Folder::open(dir.path(), || {}).is_err());
    drop(first);
    open(dir.path());
}
