//! Requests that wait for the driver. A call encodes itself straight into one that is still here.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use recipe_session::Kind;
use recipe_wire::kv::OPERATIONS_MAX;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};

use crate::Error;
use crate::reply::{Promise, Ticket};
use crate::twins::Twins;

/// The queue holds this much, or else one longer operation.
pub(crate) const QUEUE_BYTES_MAX: usize = 4 << 20;
/// A request that calls share stays within this.
pub(crate) const SHARED_BYTES_MAX: usize = 256 << 10;
/// How much later than its own deadline a call may fail because it shares a request.
const DEADLINE_SLACK: Duration = Duration::from_millis(2);
/// For how long room is kept for a call. One that is not being polled must not hold up the rest.
const CLAIM_PATIENCE: Duration = Duration::from_millis(10);
/// How many of the newest requests a call tries to join.
const CANDIDATES_MAX: usize = 8;

const BACKLOG: &str = "earlier requests were still unanswered at the deadline";
pub(crate) const SHUT_DOWN: &str = "the client's runtime has shut down";

/// What the queue must know of an operation before it is encoded.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub(crate) kind: Kind,
    /// A bound on its encoded length.
    pub(crate) bytes: usize,
    pub(crate) deadline: Instant,
}

impl Call {
    #[inline]
    fn permits(self) -> u32 {
        self.bytes.min(QUEUE_BYTES_MAX) as u32
    }
}

/// Calls of one kind that travel together.
pub(crate) struct Request {
    pub(crate) body: Vec<u8>,
    /// The latest of the calls' deadlines, so that none fails early.
    pub(crate) deadline: Instant,
    pub(crate) promise: Promise,
    /// The deadlines that may join: those around the first call's.
    joinable: std::ops::RangeInclusive<Instant>,
    permits: usize,
    twins: Twins,
}

impl Request {
    fn new(call: Call, body: Vec<u8>, promise: Promise) -> Self {
        let earliest = call.deadline.checked_sub(DEADLINE_SLACK / 2).unwrap_or(call.deadline);
        Self {
            body,
            deadline: call.deadline,
            promise,
            joinable: earliest..=earliest + DEADLINE_SLACK,
            permits: 0,
            twins: Twins::default(),
        }
    }

    #[inline]
    fn takes(&self, call: Call) -> bool {
        self.promise.kind() == call.kind
            && self.promise.operations().is_some_and(|count| count < OPERATIONS_MAX)
            && self.body.len() + call.bytes <= SHARED_BYTES_MAX
            && self.joinable.contains(&call.deadline)
    }

    #[inline]
    fn add(&mut self, call: Call, encode: impl FnOnce(&mut Vec<u8>)) -> Ticket {
        encode(&mut self.body);
        self.deadline = self.deadline.max(call.deadline);
        self.permits += call.permits() as usize;
        let is_read = matches!(call.kind, Kind::Read | Kind::LeaseRead | Kind::SequentialRead);
        let twin = if is_read { self.twins.merge(&mut self.body) } else { None };
        self.promise.ticket(twin)
    }
}

#[derive(Default)]
struct State {
    /// Oldest first.
    requests: Vec<Request>,
    /// Whether a request was added since the driver last looked.
    has_news: bool,
    driver: Option<Waker>,
    closed: bool,
}

/// What a client's handles share with its driver.
pub(crate) struct Queue {
    state: Mutex<State>,
    /// A permit for each byte that may yet be queued. Callers get them in order of arrival.
    room: Arc<Semaphore>,
    runtime: Handle,
}

/// The callers' side.
impl Queue {
    pub(crate) fn new(runtime: Handle) -> Self {
        Self { state: Mutex::default(), room: Arc::new(Semaphore::new(QUEUE_BYTES_MAX)), runtime }
    }

    /// Waits for room, then has `encode` append the operation to a request.
    pub(crate) async fn push(
        &self,
        call: Call,
        encode: impl FnOnce(&mut Vec<u8>),
    ) -> Result<Ticket, Error> {
        self.reserve(call).await?;
        let mut state = self.open_state()?;
        let mut candidates = state.requests.iter_mut().rev().take(CANDIDATES_MAX);
        if let Some(request) = candidates.find(|request| request.takes(call)) {
            return Ok(request.add(call, encode));
        }
        let body = Vec::with_capacity(call.bytes);
        let mut request = Request::new(call, body, Promise::shared(call.kind));
        let ticket = request.add(call, encode);
        enqueue(state, request);
        Ok(ticket)
    }

    /// Waits for room, then for the reply to a request that is `body` alone.
    pub(crate) async fn exchange(&self, call: Call, body: Vec<u8>) -> Result<Vec<u8>, Error> {
        self.reserve(call).await?;
        let (caller, reply) = oneshot::channel();
        let request = Request::new(call, body, Promise::sole(call.kind, caller));
        enqueue(self.open_state()?, Request { permits: call.permits() as usize, ..request });
        reply.await.unwrap_or_else(|_| Err(Error::unanswered(call.kind, SHUT_DOWN)))
    }

    #[inline]
    async fn reserve(&self, call: Call) -> Result<(), Error> {
        while self.room.try_acquire_many(call.permits()).map(|permit| permit.forget()).is_err() {
            if let Some(permit) = Box::pin(self.wait_for_room(call)).await? {
                permit.forget();
                break;
            }
        }
        Ok(())
    }

    /// The wait is a task of the driver's runtime, because the caller's may have no timers.
    /// Returns `None` if the call had its turn and was not polled in time.
    async fn wait_for_room(&self, call: Call) -> Result<Option<OwnedSemaphorePermit>, Error> {
        let permit = self.room.clone().acquire_many_owned(call.permits());
        let (offer, offered) = oneshot::channel();
        let wait = async move {
            match timeout_at(call.deadline, permit).await {
                Ok(Ok(permit)) => {
                    let held = Arc::new(Mutex::new(Some(permit)));
                    let _ = offer.send(Ok(Arc::downgrade(&held)));
                    sleep(CLAIM_PATIENCE).await;
                }
                Ok(Err(_closed)) => {}
                Err(_elapsed) => drop(offer.send(Err(BACKLOG))),
            }
        };
        // Dropping it ends the task.
        let mut task = JoinSet::new();
        task.spawn_on(wait, &self.runtime);
        let held = offered.await.unwrap_or(Err(SHUT_DOWN)).map_err(Error::unsent)?;
        Ok(held.upgrade().and_then(|held| held.lock().ok()?.take()))
    }

    #[inline]
    fn open_state(&self) -> Result<MutexGuard<'_, State>, Error> {
        Some(self.state()).filter(|state| !state.closed).ok_or_else(|| Error::unsent(SHUT_DOWN))
    }

    #[inline]
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn enqueue(mut state: MutexGuard<'_, State>, request: Request) {
    state.requests.push(request);
    state.has_news = true;
    let driver = state.driver.take();
    drop(state);
    driver.into_iter().for_each(Waker::wake);
}

/// The driver's side. Calls are woken only while the lock is free, as they may want it at once.
impl Queue {
    /// Removes the oldest request of a kind that is `wanted`.
    pub(crate) fn pop(&self, wanted: impl Fn(Kind) -> bool) -> Option<Request> {
        let mut state = self.state();
        state.has_news = false;
        state.driver = None;
        let index = state.requests.iter().position(|request| wanted(request.promise.kind()))?;
        let request = state.requests.remove(index);
        drop(state);
        self.room.add_permits(request.permits);
        Some(request)
    }

    /// Fails the requests that are due, and returns when the next one is.
    pub(crate) fn expire(&self, now: Instant) -> Option<Instant> {
        let mut state = self.state();
        let due: Vec<_> =
            state.requests.extract_if(.., |request| request.deadline <= now).collect();
        let next = state.requests.iter().map(|request| request.deadline).min();
        drop(state);
        for request in due {
            self.room.add_permits(request.permits);
            request.promise.settle(Err(Error::unsent(BACKLOG)));
        }
        next
    }

    /// Ready if a request was added since the last [`Queue::pop`].
    pub(crate) fn poll_news(&self, context: &Context<'_>) -> Poll<()> {
        let mut state = self.state();
        if state.has_news {
            return Poll::Ready(());
        }
        state.driver = Some(context.waker().clone());
        Poll::Pending
    }

    /// Fails every call, now and from now on.
    pub(crate) fn close(&self) {
        let closed = State { closed: true, ..State::default() };
        let last = std::mem::replace(&mut *self.state(), closed);
        self.room.close();
        for request in last.requests {
            request.promise.settle(Err(Error::unsent(SHUT_DOWN)));
        }
    }
}
