//! The store's clock, and keys that expire by it.

use recipe_store::StateMachine;
use recipe_wire::kv::{Command, Condition, Deadline, Outcome, Query};

use crate::driver::{Drive, delete, encode, outcomes, put, put_until, store};

#[test]
fn key_expires_only_once_a_majority_has_reached_its_deadline() {
    let mut store = store(1);
    store.run(put(b"lasting", b""));
    assert_eq!(store.alarm(0), None);
    store.run(put_until(b"k", b"v", 100));
    store.clock_reported(0, 3, u64::MAX).unwrap();
    store.clock_reported(1, 3, 99).unwrap();
    assert_eq!(store.value(b"k"), Ok(Some(b"v".to_vec())));
    assert_eq!([0, 1, 2].map(|seat| store.alarm(seat)), [None, Some(100), Some(100)]);
    store.clock_reported(2, 3, 100).unwrap();
    assert_eq!((store.value(b"k"), store.keys(), store.alarm(1)), (Ok(None), 1, None));
}

#[test]
fn time_never_goes_back_and_never_reaches_a_key_without_a_deadline() {
    let mut store = store(1);
    store.pass_time(u64::MAX);
    store.pass_time(0);
    store.run(put_until(b"late", b"", u64::MAX - 1));
    store.run(put_until(b"lasting", b"", Deadline::NEVER.0));
    assert_eq!((store.value(b"late"), store.value(b"lasting")), (Ok(None), Ok(Some(Vec::new()))));
}

#[test]
fn successor_withdraws_the_reading_of_a_hostile_seat() {
    let [mut donor, mut successor] = [1, 2].map(store);
    donor.run(put_until(b"k", b"v", 100));
    donor.clock_reported(0, 3, u64::MAX).unwrap();
    successor.catch_up(&mut donor);
    assert_eq!(successor.alarm(0), Some(0));
    successor.clock_reported(0, 3, 50).unwrap();
    assert_eq!(successor.alarm(0), Some(100));
    successor.clock_reported(1, 3, u64::MAX).unwrap();
    assert_eq!(successor.value(b"k"), Ok(Some(b"v".to_vec())));
}

#[test]
fn keys_that_wait_for_the_sweep_are_gone_for_every_operation() {
    let mut store = store(1);
    for number in 0..5000u32 {
        store.run(put_until(&number.to_be_bytes(), b"1", 10));
    }
    let expiring = [b"a", b"b", b"c", b"d", b"e"];
    store.applied(&encode(expiring.map(|key| put_until(key, b"1", 20)))).unwrap();
    store.pass_time(20);
    assert!(store.keys() > 2000 && store.alarm(0) == Some(10));

    let scan = store.asked(Query::Scan { prefix: b"", after: None, limit: 9 }).unwrap();
    assert_eq!(outcomes(&scan), [Outcome::Page { entries: Default::default(), more: false }]);
    assert_eq!(outcomes(&store.asked(Query::Count).unwrap()), [Outcome::Counter { value: 0 }]);
    assert_eq!(store.value(b"a"), Ok(None));
    let never = Deadline::NEVER;
    let body = encode([
        delete(b"a"),
        Command::Increment { key: b"b", by: 5 },
        Command::Append { key: b"c", suffix: b"xy" },
        Command::Expire { key: b"d", deadline: never, old_min: Deadline::PAST, old_max: never },
        Command::Put { key: b"e", value: b"", condition: Condition::Absent },
    ]);
    assert!(matches!(
        outcomes(&store.applied(&body).unwrap())[..],
        [
            Outcome::Deleted { existed: false },
            Outcome::Counter { value: 5 },
            Outcome::Counter { value: 2 },
            Outcome::Absent,
            Outcome::Written { .. }
        ]
    ));
    while store.alarm(0).is_some() {
        store.pass_time(20);
    }
    assert_eq!(store.keys(), 3);
}
