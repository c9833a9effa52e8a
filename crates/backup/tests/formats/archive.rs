//! Backups.

use std::io::Cursor;

use proptest::prelude::*;
use proptest::sample::Index;
use recipe_backup::{
    Archive, FileError, Key, Moment, Origin, Pair, Record, Sealer, Stage, Summary,
};
use recipe_shield::{Digest, Entropy};
use recipe_trust::ClusterId;
use recipe_wire::kv::Deadline;
use recipe_wire::{KEY_BYTES_MAX, VALUE_BYTES_MAX};

const GOLDEN: &[u8] = include_bytes!("../golden/version-1.backup");
/// Fills a chunk, so that the file has two.
const LONG: Pair = pair(b"long", &[b'x'; 1 << 16]);
const GREETING: Pair = pair(b"greeting", b"hello");
const BINARY: Pair = pair(b"\0\xff", b"");
const LEASE: Pair = Pair { deadline: Deadline(4_102_444_800_000), ..pair(b"lease", b"held") };
const END: Record = Record::End(Moment { keys: 0, version: 0, unix_ms: 0 });

type Owned = (Vec<u8>, Vec<u8>, Deadline);

const fn pair<'a>(key: &'a [u8], value: &'a [u8]) -> Pair<'a> {
    Pair { key, value, deadline: Deadline::NEVER }
}

fn owned(pair: Pair<'_>) -> Owned {
    (pair.key.to_vec(), pair.value.to_vec(), pair.deadline)
}

fn key() -> Key {
    Key::parse(crate::key::GOLDEN.as_bytes()).unwrap()
}

fn origin(shards: usize) -> Origin {
    Origin { cluster: ClusterId(Digest([0xab; 32])), protocol: "raft".parse().unwrap(), shards }
}

fn encode(shards: usize, records: &[Record<'_>]) -> Vec<u8> {
    let mut plain = Vec::new();
    Record::Origin(origin(shards)).encode(&mut plain);
    records.iter().for_each(|record| record.encode(&mut plain));
    plain
}

fn seal(plain: &[u8]) -> Vec<u8> {
    let (key, mut file) = (key(), Vec::new());
    let mut sealer = Sealer::new(&mut file, &key, &mut Entropy::from_seed(1)).unwrap();
    sealer.write(plain).and_then(|()| sealer.finish()).unwrap();
    file
}

fn read(file: &[u8]) -> Result<(Summary, Vec<Owned>), FileError> {
    let (key, mut pairs) = (key(), Vec::new());
    let mut archive = Archive::verify(Cursor::new(file), &key, &())?;
    let visited = archive.visit(Stage::Writing, &(), |pair| {
        pairs.push(owned(pair));
        Ok::<_, FileError>(())
    });
    visited.expect("what was verified can be read");
    Ok((archive.summary().clone(), pairs))
}

#[test]
fn golden_backup_is_read() {
    let (summary, pairs) = read(GOLDEN).unwrap();
    let moment = Moment { keys: 4, version: 700, unix_ms: 1_800_000_001_000 };
    assert_eq!(summary, Summary { origin: origin(2), moment });
    assert!(pairs == [LONG, GREETING, BINARY, LEASE].map(owned));
}

#[test]
fn golden_backup_is_what_this_build_writes() {
    let records = [
        Record::Start,
        Record::Put(pair(b"voided", b"by the next start")),
        Record::Start,
        Record::Put(pair(b"greeting", b"hi")),
        Record::Put(pair(b"deleted", b"soon")),
        Record::Put(LONG),
        Record::Delete(b"deleted"),
        Record::Replace(GREETING),
        Record::End(Moment { keys: 2, version: 700, unix_ms: 1_800_000_000_000 }),
        Record::Start,
        Record::Put(BINARY),
        Record::Put(LEASE),
        Record::End(Moment { keys: 2, version: 41, unix_ms: 1_800_000_001_000 }),
    ];
    assert!(seal(&encode(2, &records)) == GOLDEN);
}

#[test]
fn no_byte_of_a_backup_can_be_altered_or_cut_off() {
    let file = seal(&encode(1, &[Record::Start, Record::Put(GREETING), END]));
    read(&file).unwrap();
    for at in 0..file.len() {
        let mut altered = file.clone();
        altered[at] ^= 0x10;
        assert!(read(&altered).is_err() && read(&file[..at]).is_err(), "{at}");
    }
}

#[test]
fn newer_version_is_named_whatever_follows_it() {
    assert!(matches!(read(b"RECIPEBK\0\0\0\x02"), Err(FileError::Newer(2))));
}

#[test]
fn longest_pair_comes_back_and_a_longer_one_is_malformed() {
    let bytes = vec![7; VALUE_BYTES_MAX + 1];
    let with = |pair| read(&seal(&encode(1, &[Record::Start, Record::Put(pair), END])));
    let longest = pair(&bytes[..KEY_BYTES_MAX], &bytes[1..]);
    let longest = Pair { deadline: Deadline(u64::MAX - 1), ..longest };
    assert!(with(longest).unwrap().1 == [owned(longest)]);
    for longer in [pair(&bytes[..=KEY_BYTES_MAX], b""), pair(b"", &bytes)] {
        assert!(matches!(with(longer), Err(FileError::Malformed(_))));
    }
}

#[test]
fn records_out_of_order_are_malformed() {
    let cases: [(usize, &[Record]); 6] = [
        (0, &[]),
        (1, &[Record::Start]),
        (2, &[Record::Start, END]),
        (1, &[Record::Put(GREETING), Record::Start, END]),
        (1, &[Record::Start, END, Record::Start, END]),
        (1, &[Record::Start, Record::Origin(origin(1)), END]),
    ];
    for (shards, records) in cases {
        let outcome = read(&seal(&encode(shards, records)));
        assert!(matches!(outcome, Err(FileError::Malformed(_))), "{records:?}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_records_under_the_right_key_are_read_or_malformed(edits: [(Index, u8); 2]) {
        let records = [Record::Start, Record::Put(LEASE), Record::Delete(b"lease"), END];
        let mut plain = encode(1, &records);
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut plain) = *byte);
        prop_assert!(matches!(read(&seal(&plain)), Ok(_) | Err(FileError::Malformed(_))));
    }
}
