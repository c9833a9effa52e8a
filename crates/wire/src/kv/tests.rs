use std::fmt::Debug;

use super::*;
use crate::{Malformed, Reader};

/// Each item decodes to itself, and no shorter part of it decodes at all.
fn assert_round_trip<'a, T: Item<'a> + Copy + PartialEq + Debug>(
    items: &[T],
    buffer: &'a mut Vec<u8>,
) {
    let mut rest = Run::build(items.iter().copied(), buffer).as_bytes();
    assert_eq!(Run::<T>::parse(rest).unwrap().collect::<Vec<_>>(), items);
    while !rest.is_empty() {
        let mut reader = Reader::new(rest);
        T::decode(&mut reader).unwrap();
        for cut in 1..rest.len() - reader.rest().len() {
            assert_eq!(Run::<T>::parse(&rest[..cut]), Err(Malformed));
        }
        rest = reader.rest();
    }
}

#[test]
fn queries_round_trip() {
    let queries = [
        Query::Get { key: b"" },
        Query::Scan { prefix: b"p", after: None, limit: 0 },
        Query::Scan { prefix: b"", after: Some(b""), limit: u32::MAX },
    ];
    assert_round_trip(&queries, &mut Vec::new());
}

#[test]
fn commands_round_trip() {
    let (mut checks, mut writes) = (Vec::new(), Vec::new());
    let check = Check { key: b"c", condition: Condition::Absent };
    let parts = [Write::Put { key: b"a", value: b"1" }, Write::Delete { key: b"" }];
    let commands = [
        Command::Put { key: b"k", value: &[7; 200], condition: Condition::Version(u64::MAX) },
        Command::Delete { key: b"k", condition: Condition::Always },
        Command::Increment { key: b"n", by: i64::MIN },
        Command::Increment { key: b"n", by: i64::MAX },
        Command::Atomic {
            checks: Run::build([check], &mut checks),
            writes: Run::build(parts, &mut writes),
        },
    ];
    assert_round_trip(&commands, &mut Vec::new());
    assert_round_trip(&[check], &mut Vec::new());
    assert_round_trip(&parts, &mut Vec::new());
}

#[test]
fn outcomes_round_trip() {
    let mut entries = Vec::new();
    let entry = Entry { key: b"k", version: 300, value: b"v" };
    let outcomes = [
        Outcome::Absent,
        Outcome::Value { version: 1, value: b"" },
        Outcome::Written { version: 2 },
        Outcome::Deleted { existed: true },
        Outcome::Counter { value: -1 },
        Outcome::Page { entries: Run::build([entry; 2], &mut entries), more: true },
        Outcome::ConditionFailed { index: 3 },
        Outcome::Refused(Refusal::KeyTooLong),
        Outcome::Refused(Refusal::ValueTooLong),
        Outcome::Refused(Refusal::Full { capacity_bytes: 1 << 40 }),
        Outcome::Refused(Refusal::OutOfScope),
        Outcome::Refused(Refusal::NotAnInteger),
        Outcome::Refused(Refusal::Overflow),
        Outcome::Refused(Refusal::Malformed),
    ];
    assert_round_trip(&outcomes, &mut Vec::new());
    assert_round_trip(&[entry], &mut Vec::new());
}

#[test]
fn request_holds_a_bounded_number_of_operations_of_one_kind() {
    let mut body = Vec::new();
    Run::build([Query::Get { key: b"k" }; OPERATIONS_MAX], &mut body);
    assert_eq!(Run::<Query>::request(&body).unwrap().count(), OPERATIONS_MAX);
    assert_eq!(Run::<Command>::request(&body), Err(Malformed));
    Query::Get { key: b"k" }.encode(&mut body);
    assert_eq!(Run::<Query>::request(&body), Err(Malformed));
}

#[test]
fn refusals_name_their_limits() {
    assert!(Refusal::KeyTooLong.to_string().contains("4 KiB"));
    assert!(Refusal::ValueTooLong.to_string().contains("8 MiB"));
    assert!(Refusal::Full { capacity_bytes: 512 }.to_string().contains("512 bytes"));
    assert!(Refusal::Malformed.to_string().contains("1024 operations or 16 MiB"));
}
