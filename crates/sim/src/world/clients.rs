//! Makes clients' calls, and records what they are told.

use std::collections::BTreeMap;
use std::time::Duration;

use recipe_session::control::{Change, Control};
use recipe_session::{Failure, Kind, RequestId};
use recipe_wire::encode;
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query, Run};

use super::checks::MARKER;
use super::{Actor, World};
use crate::Violation;
use crate::history::{Answer, Call, Record};
use crate::network::HostId;

/// Names a request that a client was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(HostId, RequestId);

impl Ticket {
    /// Who was given it.
    pub fn client(self) -> HostId {
        self.0
    }
}

pub struct Clients {
    /// How long a request may take.
    pub timeout: Duration,
    /// How much each value is padded.
    pub padding_bytes: usize,
    /// Calls that have not returned, each with its body.
    pub open: BTreeMap<Ticket, (Record, Vec<u8>)>,
    pub records: Vec<Record>,
    /// The bodies of writes that were reported as not applied.
    pub refused: Vec<Vec<u8>>,
    answers: BTreeMap<Ticket, Answer>,
    outcomes: BTreeMap<Ticket, Result<Vec<u8>, Failure>>,
    /// The version that each value was written or read with.
    versions: BTreeMap<i64, u64>,
    requests: u64,
}

impl Default for Clients {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(3),
            padding_bytes: 0,
            open: BTreeMap::new(),
            records: Vec::new(),
            refused: Vec::new(),
            answers: BTreeMap::new(),
            outcomes: BTreeMap::new(),
            versions: BTreeMap::new(),
            requests: 0,
        }
    }
}

impl Clients {
    fn body(&mut self, key: u64, call: Call) -> Vec<u8> {
        let (key, mut body) = (format!("{MARKER}/{key}"), Vec::new());
        let key = key.as_bytes();
        let mut put = |number: i64, condition| {
            let value = format!("{MARKER} {number} {number} {}", ".".repeat(self.padding_bytes));
            Command::Put { key, value: value.as_bytes(), condition }.encode(&mut body);
        };
        match call {
            Call::Put(value) => put(value, Condition::Always),
            Call::PutIfAbsent(value) => put(value, Condition::Absent),
            Call::Replace(old, new) => put(new, Condition::Version(self.versions[&old])),
            Call::Delete => Command::Delete { key, condition: Condition::Always }.encode(&mut body),
            Call::Increment(by) => Command::Increment { key, by }.encode(&mut body),
            Call::Get => Query::Get { key }.encode(&mut body),
        }
        if matches!(call, Call::Delete | Call::Increment(_)) {
            // Deleting a key that nobody has makes this body unlike every other.
            self.requests += 1;
            Command::Delete { key: &self.requests.to_le_bytes(), condition: Condition::Always }
                .encode(&mut body);
        }
        body
    }

    fn interpret(&mut self, call: Call, reply: &[u8]) -> Option<Answer> {
        Some(match (call, Run::parse(reply).ok()?.next()?) {
            (Call::Get, Outcome::Absent) => Answer::Value(None),
            (Call::Get, Outcome::Value { version, value }) => {
                let number = read_value(std::str::from_utf8(value).ok()?)?;
                self.versions.insert(number, version);
                Answer::Value(Some(number))
            }
            (
                Call::Put(new) | Call::PutIfAbsent(new) | Call::Replace(_, new),
                Outcome::Written { version },
            ) => {
                self.versions.insert(new, version);
                Answer::Done
            }
            (Call::Delete, Outcome::Deleted { .. }) => Answer::Done,
            (Call::Increment(_), Outcome::Counter { value }) => Answer::Value(Some(value)),
            (_, Outcome::ConditionFailed { .. }) => Answer::ConditionFailed,
            _ => return None,
        })
    }
}

/// A counter, or a value whose every byte is as it was put.
fn read_value(text: &str) -> Option<i64> {
    match text.split(' ').collect::<Vec<_>>()[..] {
        [counter] => counter.parse().ok(),
        [MARKER, number, again, padding]
            if number == again && padding.bytes().all(|byte| byte == b'.') =>
        {
            number.parse().ok()
        }
        _ => None,
    }
}

impl World {
    /// Sets how long later requests may take, and how much later values are padded.
    pub fn shape_requests(&mut self, timeout: Duration, padding_bytes: usize) {
        (self.clients.timeout, self.clients.padding_bytes) = (timeout, padding_bytes);
    }

    /// Gives a client any request, unless it has no room. The history does not cover it.
    pub fn submit(&mut self, client: HostId, kind: Kind, body: Vec<u8>) -> Option<Ticket> {
        let host = &mut self.hosts[client.0];
        let deadline = host.clock.read(self.now) + self.clients.timeout;
        let Actor::Client(session) = host.actor.as_deref_mut()? else { return None };
        let id = session.has_room(kind).then(|| session.submit(kind, body, deadline))?;
        self.wake_soon(client);
        Some(Ticket(client, id))
    }

    /// Gives a client a call on a key, unless it has no room.
    ///
    /// Values that are put must be positive, unique in the world and above every counter.
    pub fn begin(&mut self, client: HostId, key: u64, call: Call) -> Option<Ticket> {
        let body = self.clients.body(key, call);
        let read = if self.lease_drift_percent() == 0 { Kind::Read } else { Kind::LeaseRead };
        let ticket =
            self.submit(client, if call == Call::Get { read } else { Kind::Write }, body.clone())?;
        let record =
            Record { key, call, answer: Answer::Unknown, called: self.now, returned: self.now };
        self.clients.open.insert(ticket, (record, body));
        Some(ticket)
    }

    /// Gives a client a change to the roster.
    pub fn begin_change(&mut self, client: HostId, change: Change) -> Option<Ticket> {
        self.note_on(client, format_args!("asks for {change:?}"));
        self.clients.requests += 1;
        self.submit(
            client,
            Kind::Change,
            encode(&Control::Change { id: self.clients.requests, change }),
        )
    }

    /// What a call was told, once it has returned.
    pub fn answer(&self, ticket: Ticket) -> Option<Answer> {
        self.clients.answers.get(&ticket).copied()
    }

    /// The reply to any request, once it has returned.
    pub fn outcome(&self, ticket: Ticket) -> Option<&Result<Vec<u8>, Failure>> {
        self.clients.outcomes.get(&ticket)
    }

    /// Runs until a request has returned, which it must by its deadline.
    pub fn wait(&mut self, ticket: Ticket) -> Result<Vec<u8>, Failure> {
        self.run_until(2 * self.clients.timeout, |world| world.outcome(ticket).is_some());
        self.outcome(ticket).expect("a request returns by its deadline").clone()
    }

    /// Makes a call and waits for its answer.
    pub fn call(&mut self, client: HostId, key: u64, call: Call) -> Answer {
        let ticket = self.begin(client, key, call).expect("the client has room");
        let _ = self.wait(ticket);
        self.answer(ticket).expect("it has returned")
    }

    /// Makes a change and waits for its outcome.
    pub fn change(&mut self, client: HostId, change: Change) -> Result<(), Failure> {
        let ticket = self.begin_change(client, change).expect("the client has room");
        self.wait(ticket).map(drop)
    }

    /// Every call that has returned, in that order.
    pub fn records(&self) -> &[Record] {
        &self.clients.records
    }

    pub(super) fn collect_completions(&mut self, client: HostId) {
        while let Some(Actor::Client(session)) = self.hosts[client.0].actor.as_deref_mut()
            && let Some((id, outcome)) = session.next_completion()
        {
            let ticket = Ticket(client, id);
            match self.clients.open.remove(&ticket) {
                Some((record, body)) => self.record(ticket, record, body, &outcome),
                None => self
                    .note_on(client, format_args!("is told {:?}", outcome.as_ref().map(Vec::len))),
            }
            self.clients.outcomes.insert(ticket, outcome);
        }
    }

    fn record(
        &mut self,
        ticket: Ticket,
        record: Record,
        body: Vec<u8>,
        outcome: &Result<Vec<u8>, Failure>,
    ) {
        let Record { key, call, .. } = record;
        let answer = match outcome {
            Ok(reply) => self.clients.interpret(call, reply).unwrap_or_else(|| {
                self.violate(Violation::Corrupt(format!("{call:?} on key {key}")));
                Answer::Unknown
            }),
            Err(Failure::Unknown(_)) => Answer::Unknown,
            Err(_) => {
                self.clients.refused.push(body);
                Answer::NotApplied
            }
        };
        let cause =
            outcome.as_ref().err().map(|failure| format!(" ({failure})")).unwrap_or_default();
        self.note_on(ticket.0, format_args!("key {key} {call:?} -> {answer:?}{cause}"));
        self.clients.answers.insert(ticket, answer);
        self.clients.records.push(Record { answer, returned: self.now, ..record });
    }
}
