//! What each task of a run does, one operation after another.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use crate::Settings;
use crate::books::{Answer, Books, Step};
use crate::ledger::{Operation, Violation};
use crate::pace::Pace;
use crate::store::{Fault, Found, Span, Store};
use crate::workload::{key_name, key_number};

pub(crate) struct Bench<S> {
    store: S,
    value_bytes: usize,
    /// Never contended. It lets the tasks be ordinary ones: a `LocalSet` would hand the thread to
    /// the client after every few dozen of them, and so cut its requests short.
    books: Mutex<Books>,
}

impl<S: Store> Bench<S> {
    pub(crate) fn new(store: S, settings: &Settings) -> Self {
        Self { store, value_bytes: settings.value_size, books: Mutex::new(Books::new(settings)) }
    }

    pub(crate) fn books(&self) -> MutexGuard<'_, Books> {
        self.books.lock().expect("a task that panics ends the run")
    }

    /// Writes keys until none is left. A failure leaves the other loaders none either.
    pub(crate) async fn load(self: Arc<Self>) -> Result<(), S::Error> {
        let mut value = vec![0; self.value_bytes];
        loop {
            let Some(write) = self.books().begin_load() else { return Ok(()) };
            write.fill(&mut value);
            let version = self.store.put(&key_name(write.key), &value).await;
            let mut books = self.books();
            let version = version.inspect_err(|_| books.unloaded.end = 0)?;
            if let Err(violation) = books.ledger.end_write(write, version) {
                books.tally.fail(violation);
            }
        }
    }

    /// A closed loop. One operation's end is the next one's start, so each costs one look at the
    /// clock and one at the books.
    pub(crate) async fn work(self: Arc<Self>, window: Range<Instant>) {
        let mut value = vec![0; self.value_bytes];
        let mut began = Instant::now();
        let mut next = self.books().begin();
        while let Some(step) = next {
            let answer = self.perform(step, &mut value).await;
            let ended = Instant::now();
            let mut books = self.books();
            settle(&mut books, answer, began..ended, &window);
            (next, began) = (if ended < window.end { books.begin() } else { None }, ended);
        }
    }

    /// An open loop. Latency runs from when an operation was due, so a stall hides nothing.
    pub(crate) async fn follow(self: Arc<Self>, pace: Arc<Pace>, window: Range<Instant>) {
        let mut value = vec![0; self.value_bytes];
        while let Some(due) = pace.next().await {
            let Some(step) = self.books().begin() else { return pace.stop() };
            let answer = self.perform(step, &mut value).await;
            settle(&mut self.books(), answer, due..Instant::now(), &window);
        }
    }

    async fn perform(&self, step: Step, value: &mut [u8]) -> Result<Answer<S::Value>, Fault> {
        let write = match step {
            Step::Read(read) => {
                return Ok(Answer::Found(read, self.store.get(&key_name(read.key)).await?));
            }
            Step::Write(write) => write,
            Step::ReadThenWrite(read) => {
                let found = self.store.get(&key_name(read.key)).await?;
                let mut books = self.books();
                books.check(Answer::Found(read, found))?;
                books.ledger.begin_write(read.key)
            }
            // Boxed, so that the tasks of a load without scans stay small.
            Step::Scan(keys) => return Box::pin(self.scan(keys)).await.map(|()| Answer::Scanned),
        };
        write.fill(value);
        Ok(Answer::Written(write, self.store.put(&key_name(write.key), value).await?))
    }

    /// Each key must be shown once, with what a read of it could have found.
    async fn scan(&self, keys: Range<usize>) -> Result<(), Fault> {
        let mut reads: Vec<Option<Operation>> = {
            let books = self.books();
            keys.clone().map(|key| Some(books.ledger.begin_read(key))).collect()
        };
        let mut verdict = Ok(());
        let visit = |name: &[u8], found: Found<&[u8]>| {
            let place = key_number(name).and_then(|key| key.checked_sub(keys.start));
            let read = place.and_then(|place| reads.get_mut(place)?.take());
            let check = |read| self.books().check(Answer::Found(read, Some(found)));
            verdict = verdict.and(read.ok_or(Violation::Stray).and_then(check));
        };
        let (after, last) = (keys.start.checked_sub(1).map(key_name), key_name(keys.end - 1));
        let span = Span::new(after.as_ref().map(|name| &name[..]), &last, keys.len());
        self.store.scan(span, visit).await?;
        verdict?;
        if reads.iter().any(Option::is_some) { Err(Violation::Missing.into()) } else { Ok(()) }
    }
}

/// An operation that ends after the window adds its latency, which may be that of a stall, and
/// nothing to the rate.
#[inline]
fn settle(
    books: &mut Books,
    answer: Result<Answer<impl AsRef<[u8]>>, Fault>,
    time: Range<Instant>,
    window: &Range<Instant>,
) {
    match answer.and_then(|answer| Ok(books.check(answer)?)) {
        Ok(()) if time.end < window.start => {}
        Ok(()) => books.tally.succeed(time.end - time.start, time.end < window.end),
        Err(fault) => books.tally.fail(fault),
    }
}
