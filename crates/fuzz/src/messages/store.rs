//! Operations and transfers, run on a real store.

use recipe_shield::{Entropy, Protection};
use recipe_store::{ENTRY_OVERHEAD_BYTES, Progress, SharedMemory, StateMachine, Usage};
use recipe_wire::kv::{
    Check, Command, Condition, Deadline, Item, Outcome, Query, Refusal, Requirement, Run, Step,
    Watch, Write,
};

type Store = recipe_store::Store<SharedMemory>;
/// Each key with its version and value.
type Contents = Vec<(Vec<u8>, u64, Vec<u8>)>;

/// Small enough for one input to fill.
const CAPACITY_BYTES: u64 = 2048;
/// The client's prefix.
const SCOPE: &[u8] = b"in/";
/// The value of every key outside that prefix.
const OTHERS: &[u8] = b"not the client's";

fn body<'a, T: Item<'a>>(items: impl IntoIterator<Item = T>) -> Vec<u8> {
    let mut bytes = Vec::new();
    items.into_iter().for_each(|item| item.encode(&mut bytes));
    bytes
}

fn put<'a>(key: &'a [u8], value: &'a [u8]) -> Command<'a> {
    Command::Put { key, value, condition: Condition::Always }
}

fn apply(store: &mut Store, command: &[u8], scope: &[u8]) -> Vec<u8> {
    let mut reply = Vec::new();
    store.apply(command, scope, &mut reply).expect("host memory is intact");
    reply
}

fn query(store: &mut Store, query: &[u8], scope: &[u8]) -> Vec<u8> {
    let mut reply = Vec::new();
    store.query(query, scope, &mut reply).expect("host memory is intact");
    reply
}

fn empty() -> Store {
    let entropy = &mut Entropy::from_seed(1);
    Store::new(SharedMemory::new(), entropy, Protection::Confidential, CAPACITY_BYTES)
}

fn filled() -> Store {
    let mut store = empty();
    let history = [
        put(b"in", OTHERS),
        put(b"in/count", b"41"),
        put(b"in/gone", b""),
        put(b"in/text", b"words"),
        Command::Delete { key: b"in/gone", condition: Condition::Always },
        put(b"out", OTHERS),
    ];
    apply(&mut store, &body(history), b"");
    store
}

/// Reads everything, and checks the store's own account of it.
fn contents(store: &mut Store) -> Contents {
    // Expired keys count until they are swept.
    store.clock_reported(0, 1, 0).expect("the store is whole");
    let mut contents = Contents::new();
    loop {
        let after = contents.last().map(|(key, ..)| &key[..]);
        let reply = query(store, &body([Query::Scan { prefix: b"", after, limit: 100 }]), b"");
        let page = Run::parse(&reply).ok().and_then(|mut outcomes| outcomes.next());
        let Some(Outcome::Page { entries, more }) = page else { panic!("a scan gives a page") };
        contents.extend(entries.map(|entry| (entry.key.into(), entry.version, entry.value.into())));
        if !more {
            break;
        }
    }
    assert!(contents.is_sorted_by(|one, next| one.0 < next.0));
    let costs = contents.iter().map(|(key, _, value)| (key.len() + value.len()) as u64);
    let used_bytes = costs.map(|bytes| bytes + ENTRY_OVERHEAD_BYTES).sum();
    assert_eq!(store.usage(), Usage::new(contents.len() as u64, used_bytes));
    contents
}

fn export(donor: &mut Store, cursor: &[u8], budget_bytes: usize) -> (Vec<u8>, Progress) {
    let mut chunk = Vec::new();
    let progress = donor.export(cursor, budget_bytes, &mut chunk).expect("the donor is whole");
    (chunk, progress)
}

fn copy(donor: &mut Store, receiver: &mut Store) {
    let is_done = (0..1000).any(|_| {
        let (chunk, progress) = export(donor, &receiver.cursor(), 64);
        receiver.import(&chunk).is_ok() && progress == Progress::Complete
    });
    assert!(is_done, "the transfer does not end");
}

/// A reply has one outcome for each operation, or else says only that the body is malformed.
fn is_answered(operations: Option<usize>, reply: &[u8]) -> bool {
    let outcomes: Vec<Outcome<'_>> = Run::parse(reply).expect("a reply parses").collect();
    match operations {
        Some(count) => assert_eq!(outcomes.len(), count),
        None => assert_eq!(outcomes, [Outcome::Refused(Refusal::Malformed)]),
    }
    operations.is_some()
}

/// Commands stay within their scope and the capacity, and a lagging copy can follow them.
pub fn commands(bytes: &[u8]) -> bool {
    let (mut store, mut laggard) = (filled(), filled());
    let before = contents(&mut store);
    let reply = apply(&mut store, bytes, SCOPE);
    let after = contents(&mut store);

    let is_outside = |(key, ..): &&(Vec<u8>, _, _)| !key.starts_with(SCOPE);
    assert!(after.iter().filter(is_outside).eq(before.iter().filter(is_outside)));
    assert!(store.used_bytes() <= CAPACITY_BYTES);
    copy(&mut store, &mut laggard);
    assert_eq!(contents(&mut laggard), after);
    let is_valid = is_answered(Run::<Command<'_>>::request(bytes).ok().map(Run::count), &reply);
    assert!(is_valid || after == before);
    is_valid
}

pub fn command_bodies() -> Vec<Vec<u8>> {
    let checks = body([Check { key: b"in/count", condition: Condition::Version(2) }]);
    let writes =
        body([Write::Put { key: b"in/a", value: b"1" }, Write::Delete { key: b"in/text" }]);
    let (key, deadline) = (b"in/text", Deadline(100));
    let watches = body([Watch { key: b"in/gone", version: 5, existed: false }]);
    let steps = body([Step::Query(Query::Get { key }), Step::Command(Command::Flush)]);
    let requirement = Requirement::Equals(b"words");
    let commands = [
        Command::Transaction {
            watches: Run::parse(&watches).expect("it was just written"),
            steps: Run::parse(&steps).expect("it was just written"),
        },
        Command::Set { key, value: b"v", deadline: Some(deadline), requirement, returns_old: true },
        Command::Remove { key, requirement, returns_old: false },
        Command::Append { key, suffix: b"more" },
        Command::Expire { key, deadline, old_min: deadline, old_max: Deadline::NEVER },
        Command::RaiseVersion { floor: 1000 },
        Command::Atomic {
            checks: Run::parse(&checks).expect("it was just written"),
            writes: Run::parse(&writes).expect("it was just written"),
        },
        Command::Put { key: b"in/new", value: b"value", condition: Condition::Absent },
        Command::Delete { key: b"in/text", condition: Condition::Version(4) },
        Command::Increment { key: b"in/count", by: i64::MAX },
        Command::Increment { key: b"in/count", by: -1 },
        put(b"in/large", &[0; CAPACITY_BYTES as usize]),
        put(b"out", b"overwritten"),
    ];
    commands.iter().map(|&command| body([command])).chain([body(commands)]).collect()
}

/// Queries change nothing, and show nothing from outside their scope.
pub fn queries(bytes: &[u8]) -> bool {
    let mut store = filled();
    let before = contents(&mut store);
    let reply = query(&mut store, bytes, SCOPE);

    assert_eq!(contents(&mut store), before);
    assert!(reply.windows(OTHERS.len()).all(|window| window != OTHERS));
    is_answered(Run::<Query<'_>>::request(bytes).ok().map(Run::count), &reply)
}

pub fn query_bodies() -> Vec<Vec<u8>> {
    let group = body([Query::Count, Query::Inspect { key: b"in/text" }]);
    let queries = [
        Query::Group { queries: Run::parse(&group).expect("it was just written") },
        Query::Keys { prefix: b"", after: None, limit: 9 },
        Query::Changes { cursor: b"" },
        Query::Get { key: b"in/text" },
        Query::Get { key: b"in/gone" },
        Query::Get { key: b"out" },
        Query::Scan { prefix: b"", after: None, limit: 1 },
        Query::Scan { prefix: b"in/", after: Some(b"in/count"), limit: u32::MAX },
    ];
    queries.iter().map(|&query| body([query])).chain([body(queries)]).collect()
}

/// Outcomes survive being written and read again.
pub fn outcomes(bytes: &[u8]) -> bool {
    let Ok(outcomes) = Run::<Outcome<'_>>::parse(bytes) else { return false };
    let written = body(outcomes);
    assert!(Run::<Outcome<'_>>::parse(&written).is_ok_and(|again| again.eq(outcomes)));
    true
}

pub fn replies() -> Vec<Vec<u8>> {
    let commands = command_bodies().into_iter().map(|body| apply(&mut filled(), &body, SCOPE));
    let queries = query_bodies().into_iter().map(|body| query(&mut filled(), &body, SCOPE));
    commands.chain(queries).collect()
}

/// No cursor harms a donor, and what it is answered leaves an empty receiver able to catch up.
pub fn cursor(bytes: &[u8]) -> bool {
    let (mut donor, mut receiver) = (filled(), empty());
    let before = contents(&mut donor);
    let (chunk, _) = export(&mut donor, bytes, 32);
    let is_taken = receiver.import(&chunk).is_ok();

    copy(&mut donor, &mut receiver);
    assert!(contents(&mut donor) == before && contents(&mut receiver) == before);
    is_taken || bytes == donor.cursor()
}

pub fn cursors() -> Vec<Vec<u8>> {
    vec![empty().cursor(), filled().cursor()]
}

/// A chunk leaves its receiver lacking, or else whole, true to its own account and fit to donate.
pub fn chunk(bytes: &[u8]) -> bool {
    let taken = [empty(), filled()].map(|mut receiver| {
        let is_taken = receiver.import(bytes).is_ok();
        if receiver.scrub(usize::MAX).is_ok() {
            let mut next = empty();
            copy(&mut receiver, &mut next);
            assert_eq!(contents(&mut next), contents(&mut receiver));
        }
        is_taken
    });
    taken.contains(&true)
}

pub fn chunks() -> Vec<Vec<u8>> {
    let mut donor = filled();
    command_bodies().iter().for_each(|body| drop(apply(&mut donor, body, SCOPE)));
    let asked = cursors().into_iter().flat_map(|cursor| [(cursor.clone(), 1), (cursor, 1000)]);
    asked.map(|(cursor, budget_bytes)| export(&mut donor, &cursor, budget_bytes).0).collect()
}
