//! Watches, and the bounds and scope of operations on many keys.

use recipe_store::StateMachine;
use recipe_wire::kv::{Command, Outcome, Query, Refusal, Step, Watch};
use recipe_wire::{REQUEST_BYTES_MAX, VALUE_BYTES_MAX};

use crate::driver::{Drive, delete, encode, outcomes, put, put_until, store, transaction};

fn watch<'a>(store: &mut impl Drive, key: &'a [u8]) -> Watch<'a> {
    match outcomes(&store.asked(Query::Inspect { key }).unwrap())[0] {
        Outcome::Facts { version, .. } => Watch { key, version, existed: true },
        Outcome::Missing { version } => Watch { key, version, existed: false },
        other => panic!("an inspection gave {other:?}"),
    }
}

fn holds(store: &mut impl Drive, watch: Watch) -> bool {
    outcomes(&store.applied(&transaction(&[watch], &[])).unwrap())
        != [Outcome::ConditionFailed { index: 0 }]
}

#[test]
fn watch_of_an_absent_key_fails_on_every_copy_if_the_key_came_and_went() {
    for going in [delete(b"k"), Command::Flush, put_until(b"k", b"", 5)] {
        let [mut donor, mut copy] = [1, 2].map(store);
        let watch = watch(&mut donor, b"k");
        donor.applied(&encode([put(b"other", b""), delete(b"k"), Command::Flush])).unwrap();
        assert!(holds(&mut donor, watch));
        donor.applied(&encode([put(b"k", b""), going])).unwrap();
        donor.pass_time(5);
        copy.catch_up(&mut donor);
        assert!(!holds(&mut donor, watch) && !holds(&mut copy, watch));
    }
}

#[test]
fn watch_fails_when_its_key_expires() {
    let mut store = store(1);
    store.run(put_until(b"k", b"", 5));
    let watch = watch(&mut store, b"k");
    assert!(holds(&mut store, watch));
    store.pass_time(5);
    assert!(!holds(&mut store, watch));
}

#[test]
fn transaction_refuses_reads_past_its_bound_and_still_writes() {
    let (mut store, key) = (store(1), b"big");
    store.run(put(key, &vec![0; VALUE_BYTES_MAX]));
    let get = Step::Query(Query::Get { key });
    let reply = store.applied(&transaction(&[], &[get, get, Step::Command(delete(key))])).unwrap();
    let [Outcome::Group { outcomes: steps }] = outcomes(&reply)[..] else { panic!("no group") };
    assert!(reply.len() < REQUEST_BYTES_MAX);
    let rest = [Outcome::Refused(Refusal::GroupTooLarge), Outcome::Deleted { existed: true }];
    assert_eq!(outcomes(steps)[1..], rest);
}

#[test]
fn request_stops_after_the_command_that_read_too_much() {
    let (mut store, key) = (store(1), b"big");
    store.run(put(key, &vec![0; 2 << 20]));
    let body = encode([Command::Append { key, suffix: b"!" }, delete(key)]);
    assert_eq!(
        outcomes(&store.applied(&body).unwrap()),
        [Outcome::Counter { value: (2 << 20) + 1 }]
    );
    assert_eq!(store.keys(), 1);
}

#[test]
fn count_flush_and_steps_keep_to_the_scope() {
    let (mut store, mut reply) = (store(1), Vec::new());
    for key in ["a", "app/1", "app/2", "apq"] {
        store.run(put(key.as_bytes(), b""));
    }
    let steps = [
        Step::Query(Query::Count),
        Step::Query(Query::Inspect { key: b"a" }),
        Step::Command(Command::Flush),
    ];
    let outside = Watch { key: b"a", version: 1, existed: true };
    let raise = [Command::Flush, Command::RaiseVersion { floor: 99 }].map(Step::Command);
    let body =
        [transaction(&[outside], &[]), transaction(&[], &raise), transaction(&[], &steps)].concat();
    store.apply(&body, b"app/", &mut reply).unwrap();
    let refused = Outcome::Refused(Refusal::OutOfScope);
    let (count, flushed) = (Outcome::Counter { value: 2 }, Outcome::Written { version: 6 });
    let expected = encode([count, refused, flushed]);
    assert_eq!(outcomes(&reply), [refused, refused, Outcome::Group { outcomes: &expected }]);
    assert_eq!(store.keys(), 2);
}

/// Its answer differs between copies, and the length of an answer decides what else is applied.
#[test]
fn changes_cannot_be_asked_for_in_a_transaction() {
    let (mut body, mut reply) =
        (transaction(&[], &[Step::Query(Query::Get { key: b"" })]), Vec::new());
    let changes = encode([Query::Changes { cursor: b"" }]);
    body.splice(body.len() - changes.len().., changes);
    store(1).apply(&body, b"", &mut reply).unwrap();
    assert_eq!(outcomes(&reply), [Outcome::Refused(Refusal::Malformed)]);
}
