//! What a run found.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_sim::Violation;
use recipe_sim::history::{self, Answer, Call, Record};
use serde::Serialize;

use crate::Fault;

/// Whether the cluster kept its promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// Every check passed.
    Pass,
    /// At least one did not.
    Violation,
}

/// How the clients' calls ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Operations {
    /// With an answer, which may be that a condition failed.
    pub acknowledged: u64,
    /// Certainly without effect.
    pub not_applied: u64,
    /// With an unknown outcome.
    pub unknown: u64,
}

/// The results of a run.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// How the calls ended.
    pub operations: Operations,
    /// How often each fault hit a seat or a frame.
    pub injected: BTreeMap<Fault, u64>,
    /// The replicas' counters, summed over all incarnations.
    pub caught: BTreeMap<String, u64>,
    /// How much traffic was searched for plaintext.
    pub traffic_bytes: u64,
    /// The longest time in which some shard acknowledged no write.
    pub longest_outage_ms: u64,
    /// Whether there are no violations.
    pub verdict: Verdict,
    /// Each broken promise. One about the history goes on for several lines.
    pub violations: Vec<String>,
}

/// All that a run leaves to be judged.
#[derive(Default)]
pub(crate) struct Observations {
    /// By shard.
    pub histories: Vec<Vec<Record>>,
    pub violations: Vec<Violation>,
    pub injected: BTreeMap<Fault, u64>,
    pub caught: BTreeMap<String, u64>,
    pub traffic_bytes: u64,
}

impl Observations {
    pub fn judge(self) -> Report {
        let Self { histories, violations, injected, caught, traffic_bytes } = self;
        let check = |(shard, history): (usize, &Vec<Record>)| {
            let violation = history::check(history).err()?;
            let place =
                if histories.len() > 1 { format!("shard {shard}: ") } else { String::new() };
            Some(format!("{place}{violation}"))
        };
        let others = violations.iter().map(Violation::to_string);
        let violations: Vec<_> =
            histories.iter().enumerate().filter_map(check).chain(others).collect();
        let outages = histories.iter().map(|history| longest_outage(history));
        Report {
            operations: tally(histories.iter().flatten()),
            injected,
            caught,
            traffic_bytes,
            longest_outage_ms: outages.max().unwrap_or_default().as_millis() as u64,
            verdict: if violations.is_empty() { Verdict::Pass } else { Verdict::Violation },
            violations,
        }
    }
}

fn tally<'a>(history: impl Iterator<Item = &'a Record>) -> Operations {
    let mut operations = Operations::default();
    for record in history {
        *match record.answer {
            Answer::NotApplied => &mut operations.not_applied,
            Answer::Unknown => &mut operations.unknown,
            _ => &mut operations.acknowledged,
        } += 1;
    }
    operations
}

/// An outage may begin with the run, and last until the last write gives up.
fn longest_outage(history: &[Record]) -> Duration {
    let writes = || history.iter().filter(|record| record.call != Call::Get);
    let acknowledged =
        writes().filter(|write| !matches!(write.answer, Answer::NotApplied | Answer::Unknown));
    let mut times: Vec<_> = acknowledged.map(|write| write.returned).collect();
    times.push(Duration::ZERO);
    times.extend(writes().map(|write| write.returned).max());
    times.sort_unstable();
    times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each call takes a second, and returns before the next.
    fn judge(steps: &[(Call, Answer)]) -> Report {
        let record = |(&(call, answer), second): (&(Call, Answer), u64)| Record {
            key: 0,
            call,
            answer,
            called: Duration::from_millis(1000 * second + 1),
            returned: Duration::from_secs(second + 1),
        };
        Observations {
            histories: vec![steps.iter().zip(0..).map(record).collect()],
            ..Default::default()
        }
        .judge()
    }

    #[test]
    fn stale_read_is_a_violation() {
        let reading = |value| {
            let read = (Call::Get, Answer::Value(Some(value)));
            judge(&[(Call::Put(1), Answer::Done), (Call::Put(2), Answer::Done), read])
        };
        assert_eq!([reading(2).verdict, reading(1).verdict], [Verdict::Pass, Verdict::Violation]);
        assert!(reading(1).violations[0].starts_with("the history is not linearizable"));
    }

    #[test]
    fn only_an_acknowledged_write_ends_an_outage() {
        let report = judge(&[
            (Call::Put(1), Answer::Done),
            (Call::Put(2), Answer::Unknown),
            (Call::Get, Answer::Value(Some(1))),
            (Call::Put(3), Answer::NotApplied),
        ]);
        assert_eq!(report.longest_outage_ms, 3000);
        assert_eq!(report.operations, Operations { acknowledged: 2, not_applied: 1, unknown: 1 });
    }
}
