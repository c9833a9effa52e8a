//! Limits, scopes and bodies that are not requests.

use rand::Rng;
use recipe_store::{ENTRY_OVERHEAD_BYTES, StateMachine};
use recipe_wire::kv::{Check, Command, Condition, OPERATIONS_MAX, Outcome, Query, Refusal, Write};
use recipe_wire::{KEY_BYTES_MAX, VALUE_BYTES_MAX};

use crate::driver::{Drive, Workload, atomic, delete, encode, outcomes, put, store, store_of};

fn scan(prefix: &[u8]) -> Query<'_> {
    Query::Scan { prefix, after: None, limit: u32::MAX }
}

fn page_shape(outcome: Outcome) -> (usize, bool) {
    let Outcome::Page { entries, more } = outcome else { panic!("{outcome:?} is no page") };
    (entries.count(), more)
}

#[test]
fn refused_operation_leaves_its_neighbours_alone() {
    let (mut store, long) = (store(1), vec![1; VALUE_BYTES_MAX + 1]);
    let (longest_key, long_key) = (&long[..KEY_BYTES_MAX], &long[..=KEY_BYTES_MAX]);
    let body = encode([put(long_key, b""), put(longest_key, b""), put(b"k", &long), put(b"", b"")]);
    let expected = [
        Outcome::Refused(Refusal::KeyTooLong),
        Outcome::Written { version: 1 },
        Outcome::Refused(Refusal::ValueTooLong),
        Outcome::Written { version: 2 },
    ];
    assert_eq!(outcomes(&store.applied(&body).unwrap()), expected);
    let after_long_key = Query::Scan { prefix: b"", after: Some(long_key), limit: 1 };
    for query in [Query::Get { key: long_key }, scan(long_key), after_long_key] {
        assert_eq!(outcomes(&store.asked(query).unwrap()), expected[..1]);
    }
    store.run(put(b"k", &long[1..]));
    assert!(store.value(b"k").unwrap().unwrap() == long[1..]);
}

#[test]
fn atomic_command_needs_room_only_for_its_result() {
    let capacity_bytes = ENTRY_OVERHEAD_BYTES + 2;
    let mut store = store_of(1, capacity_bytes);
    store.run(put(b"a", b"1"));
    let (put_b, delete_a) = (Write::Put { key: b"b", value: b"2" }, Write::Delete { key: b"a" });
    let too_much = atomic(&[], &[delete_a, delete_a, put_b, Write::Put { key: b"c", value: b"" }]);
    let full = Outcome::Refused(Refusal::Full { capacity_bytes });
    assert_eq!(outcomes(&store.applied(&too_much).unwrap()), [full]);
    let reply = store.applied(&atomic(&[], &[put_b, put_b, delete_a])).unwrap();
    assert_eq!(outcomes(&reply), [Outcome::Written { version: 4 }]);
    assert_eq!((store.keys(), store.used_bytes()), (1, capacity_bytes));
}

#[test]
fn commands_outside_the_scope_are_refused() {
    let (mut store, mut reply) = (store(1), Vec::new());
    let inside = Write::Put { key: b"app/k", value: b"" };
    let body = [
        encode([put(b"app", b""), delete(b"b"), Command::Increment { key: b"", by: 1 }]),
        atomic(&[Check { key: b"b", condition: Condition::Absent }], &[inside]),
        atomic(&[], &[inside, Write::Delete { key: b"b" }]),
    ];
    store.apply(&body.concat(), b"app/", &mut reply).unwrap();
    assert_eq!(outcomes(&reply), [Outcome::Refused(Refusal::OutOfScope); 5]);
    assert_eq!(store.keys(), 0);
}

#[test]
fn scan_is_narrowed_to_the_scope() {
    let (mut store, mut reply) = (store(1), Vec::new());
    for key in ["a", "app/1", "app/2", "apq"] {
        store.run(put(key.as_bytes(), b""));
    }
    let from_outside = Query::Scan { prefix: b"", after: Some(b""), limit: 9 };
    let body =
        encode([scan(b"a"), from_outside, scan(b"app/2"), scan(b"apq"), Query::Get { key: b"a" }]);
    store.query(&body, b"app/", &mut reply).unwrap();
    let outcomes = outcomes(&reply);
    assert_eq!([0, 1, 2].map(|i| page_shape(outcomes[i])), [(2, false), (2, false), (1, false)]);
    assert_eq!(outcomes[3..], [Outcome::Refused(Refusal::OutOfScope); 2]);
}

#[test]
fn pages_and_replies_are_bounded_but_never_empty() {
    let mut store = store(1);
    for number in 0..1001 {
        store.run(put(format!("small{number}").as_bytes(), b""));
    }
    for (key, kib) in [("big1", 400), ("big2", 400), ("big3", 400), ("huge1", 2048), ("huge2", 0)] {
        store.run(put(key.as_bytes(), &vec![0; kib << 10]));
    }
    for (prefix, entries) in [("small", 1000), ("big", 2), ("huge", 1)] {
        let reply = store.asked(scan(prefix.as_bytes())).unwrap();
        assert_eq!(page_shape(outcomes(&reply)[0]), (entries, true));
    }
    for (key, answered) in [("big1", 3), ("huge1", 1)] {
        let mut reply = vec![0; 2 << 20];
        store.query(&encode([Query::Get { key: key.as_bytes() }; 5]), b"", &mut reply).unwrap();
        assert_eq!(outcomes(&reply[2 << 20..]).len(), answered);
    }
}

#[test]
fn body_that_does_not_parse_wholly_applies_nothing() {
    let (mut store, one) = (store(1), encode([put(b"k", b"v")]));
    let oversized = encode([put(b"k", &vec![0; VALUE_BYTES_MAX]); 2]);
    for body in [[&one[..], &one[..3]].concat(), one.repeat(OPERATIONS_MAX + 1), oversized] {
        assert_eq!(
            outcomes(&store.applied(&body).unwrap()),
            [Outcome::Refused(Refusal::Malformed)]
        );
    }
    assert_eq!(store.keys(), 0);
    let reply = store.applied(&one.repeat(OPERATIONS_MAX)).unwrap();
    assert_eq!(outcomes(&reply).len(), OPERATIONS_MAX);
}

#[test]
fn garbage_bodies_get_well_formed_replies() {
    let (mut store, mut workload) = (store(1), Workload::new(1));
    for _ in 0..10_000 {
        let mut mutated = workload.request(2);
        let at = workload.0.random_range(0..mutated.len());
        mutated[at] = workload.0.random();
        let noise = (0..=at % 8).map(|_| workload.0.random_range(0..19)).collect();
        for body in [mutated, noise] {
            let mut reply = Vec::new();
            store.apply(&body, b"", &mut reply).unwrap();
            store.query(&body, b"", &mut reply).unwrap();
            assert!(outcomes(&reply).len() >= 2);
        }
    }
}
