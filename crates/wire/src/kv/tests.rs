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
    let mut inner = Vec::new();
    let queries = [
        Query::Get { key: b"" },
        Query::Scan { prefix: b"p", after: None, limit: 0 },
        Query::Scan { prefix: b"", after: Some(b""), limit: u32::MAX },
        Query::Keys { prefix: b"p", after: Some(b"q"), limit: 7 },
        Query::Inspect { key: b"k" },
        Query::Count,
        Query::Changes { cursor: b"c" },
        Query::Group { queries: Run::build([Query::Count; 2], &mut inner) },
    ];
    assert_round_trip(&queries, &mut Vec::new());
}

#[test]
fn commands_round_trip() {
    let (mut checks, mut writes) = (Vec::new(), Vec::new());
    let check = Check { key: b"c", condition: Condition::Absent };
    let parts = [Write::Put { key: b"a", value: b"1" }, Write::Delete { key: b"" }];
    let (mut watches, mut steps, deadline) = (Vec::new(), Vec::new(), Deadline(1 << 41));
    let (key, requirement) = (b"k", Requirement::Equals(b"old"));
    let commands = [
        Command::Set { key, value: b"v", deadline: Some(deadline), requirement, returns_old: true },
        Command::Remove { key, requirement: Requirement::Present, returns_old: false },
        Command::Append { key, suffix: b"more" },
        Command::Expire { key, deadline, old_min: Deadline::PAST, old_max: Deadline::NEVER },
        Command::RaiseVersion { floor: u64::MAX },
        Command::Transaction {
            watches: Run::build([Watch { key, version: 9, existed: true }], &mut watches),
            steps: Run::build(
                [Step::Query(Query::Count), Step::Command(Command::Flush)],
                &mut steps,
            ),
        },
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
    let entry = Entry { key: b"k", version: 300, deadline: Deadline::NEVER, value: b"v" };
    let mut changes = Vec::new();
    let history = [Change::StartOver, Change::Put(entry), Change::Delete { key: b"k", version: 4 }];
    let changes = Run::build(history, &mut changes);
    let outcomes = [
        Outcome::Changes(Changes { changes, cursor: b"c", version: 5, complete: true }),
        Outcome::Facts { version: 1, value_bytes: 2, deadline: Deadline(3) },
        Outcome::Missing { version: 1 },
        Outcome::Group { outcomes: &[1, 1] },
        Outcome::Refused(Refusal::GroupTooLarge),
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
fn groups_and_transactions_are_bounded_and_do_not_nest() {
    let (group, watches) = (Query::Group { queries: Run::default() }, Run::default());
    let transaction = Command::Transaction { watches, steps: Run::default() };
    let parses = |steps: &[Step<'_>]| {
        let (mut inner, mut body) = (Vec::new(), Vec::new());
        steps.iter().for_each(|step| step.encode(&mut inner));
        body.extend([tag::TRANSACTION, 0]);
        inner.as_slice().encode(&mut body);
        Run::<Command>::request(&body).is_ok()
    };
    assert!(!parses(&[Step::Query(group)]));
    assert!(!parses(&[Step::Command(transaction)]));
    assert!(parses(&vec![Step::Query(Query::Count); STEPS_MAX]));
    assert!(!parses(&vec![Step::Query(Query::Count); STEPS_MAX + 1]));
    assert_eq!(Run::<Query>::request(&[tag::GROUP, 2, tag::GROUP, 0]), Err(Malformed));
}

#[test]
fn refusals_name_their_limits() {
    assert!(Refusal::KeyTooLong.to_string().contains("4 KiB"));
    assert!(Refusal::ValueTooLong.to_string().contains("8 MiB"));
    assert!(Refusal::Full { capacity_bytes: 512 }.to_string().contains("512 bytes"));
    assert!(Refusal::Malformed.to_string().contains("1024 operations or 16 MiB"));
}
