//! What clients saw, and whether one correct copy of the store could have shown it.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation};

use crate::Violation;

const CHECK_TIME_MAX: Duration = Duration::from_secs(60);

/// An operation on one key. Each value that is put must be unique.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    /// Reads the value.
    Get,
    /// Writes a value.
    Put(i64),
    /// Writes a value if there is none.
    PutIfAbsent(i64),
    /// Writes the second value if the key still has the version that came with the first.
    Replace(i64, i64),
    /// Removes the value.
    Delete,
    /// Adds to a counter.
    Increment(i64),
}

/// What a client was told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The value that was read, or the counter after an increment.
    Value(Option<i64>),
    /// The value was written, or the key is gone.
    Done,
    /// The condition did not hold.
    ConditionFailed,
    /// It certainly did not happen.
    NotApplied,
    /// It may happen at any time after the call, or never.
    Unknown,
}

/// One call and its answer.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    /// Which key.
    pub key: u64,
    /// What was asked.
    pub call: Call,
    /// What came back.
    pub answer: Answer,
    /// When it was called, on a clock that all clients share.
    pub called: Duration,
    /// When it returned.
    pub returned: Duration,
}

#[derive(Clone)]
struct Register;

impl Model for Register {
    type State = Option<i64>;
    type Op = (Call, Answer);
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(&state: &Self::State, &(call, answer): &Self::Op) -> (bool, Self::State) {
        let (expected, next) = match call {
            Call::Get => (Answer::Value(state), state),
            Call::PutIfAbsent(_) if state.is_some() => (Answer::ConditionFailed, state),
            Call::Replace(old, _) if state != Some(old) => (Answer::ConditionFailed, state),
            Call::Put(new) | Call::PutIfAbsent(new) | Call::Replace(_, new) => {
                (Answer::Done, Some(new))
            }
            Call::Delete => (Answer::Done, None),
            Call::Increment(by) => {
                let sum = Some(state.unwrap_or(0) + by);
                (Answer::Value(sum), sum)
            }
        };
        (answer == expected || answer == Answer::Unknown, next)
    }
}

/// Checks each key's history with `porcupine-rs`.
///
/// The cost grows steeply with the writes that overlap on one key, and an [`Answer::Unknown`]
/// overlaps all that follow, so a workload should leave a key that has a few of those.
pub fn check(records: &[Record]) -> Result<(), Violation> {
    let mut keys: BTreeMap<u64, Vec<&Record>> = BTreeMap::new();
    for record in records {
        if !matches!(
            (record.call, record.answer),
            (_, Answer::NotApplied) | (Call::Get, Answer::Unknown)
        ) {
            keys.entry(record.key).or_default().push(record);
        }
    }
    for (key, records) in keys {
        let operations: Vec<_> = records.iter().map(|record| operation(record)).collect();
        match porcupine_rs::check_operations_timeout(&operations, CHECK_TIME_MAX) {
            CheckResult::Ok => {}
            CheckResult::Illegal => return Err(Violation::NotLinearizable(describe(records))),
            _ => return Err(Violation::Undecided(key)),
        }
    }
    Ok(())
}

fn operation(record: &Record) -> Operation<Register> {
    let is_open = record.answer == Answer::Unknown;
    Operation {
        client_id: None,
        call_time: record.called.as_nanos() as i64,
        return_time: if is_open { i64::MAX } else { record.returned.as_nanos() as i64 },
        op: (record.call, record.answer),
        metadata: None,
    }
}

fn describe(mut records: Vec<&Record>) -> String {
    records.sort_by_key(|record| record.called);
    records.iter().fold(
        String::new(),
        |mut text, Record { key, call, answer, called, returned }| {
            let (called, returned) = (called.as_secs_f64(), returned.as_secs_f64());
            let _ = writeln!(
                text,
                "  {called:10.6} to {returned:10.6}  key {key}  {call:?} -> {answer:?}"
            );
            text
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each step returns before the next is called.
    fn passes(steps: &[(Call, Answer)]) -> bool {
        let record = |(&(call, answer), time): (&(Call, Answer), u64)| Record {
            key: 0,
            call,
            answer,
            called: Duration::from_secs(2 * time),
            returned: Duration::from_secs(2 * time + 1),
        };
        check(&steps.iter().zip(0..).map(record).collect::<Vec<_>>()).is_ok()
    }

    #[test]
    fn stale_read_is_found() {
        let read = |value| {
            [
                (Call::Put(1), Answer::Done),
                (Call::Put(2), Answer::Done),
                (Call::Get, Answer::Value(Some(value))),
            ]
        };
        assert!(passes(&read(2)) && !passes(&read(1)));
    }

    #[test]
    fn unknown_write_happens_once_or_never() {
        let total = |sum| {
            [(Call::Increment(1), Answer::Unknown), (Call::Increment(10), Answer::Value(Some(sum)))]
        };
        assert!(passes(&total(10)) && passes(&total(11)) && !passes(&total(12)));
    }

    #[test]
    fn write_that_did_not_happen_is_never_seen() {
        assert!(!passes(&[
            (Call::Put(1), Answer::NotApplied),
            (Call::Get, Answer::Value(Some(1)))
        ]));
    }
}
