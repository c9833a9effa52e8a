//! Where the calls that share a request wait for its reply, and find their parts of it.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, Waker};

use recipe_session::Kind;
use recipe_wire::Reader;
use recipe_wire::kv::{Item, Outcome};
use tokio::sync::oneshot;

use crate::Error;

/// A reply, cut into one answer for each operation.
struct Reply {
    body: Vec<u8>,
    /// Where each answer starts. There may be fewer than operations.
    starts: Vec<usize>,
}

impl Reply {
    fn split(kind: Kind, body: Vec<u8>, operations: usize) -> Result<Self, Error> {
        let (mut reader, mut starts) = (Reader::new(&body), Vec::with_capacity(operations));
        loop {
            starts.push(body.len() - reader.rest().len());
            Outcome::decode(&mut reader).map_err(|_| Error::unintelligible(kind))?;
            if reader.is_empty() || starts.len() == operations {
                return Ok(Self { body, starts });
            }
        }
    }
}

/// A call that waits, and the number of its operation.
type Waiter = Option<(usize, Waker)>;

#[derive(Default)]
struct Slot {
    reply: OnceLock<Result<Reply, Error>>,
    /// By call. The reply is set before these are taken, so a waiter checks it under this lock.
    wakers: Mutex<Vec<Waiter>>,
}

impl Slot {
    #[inline]
    fn wakers(&self) -> MutexGuard<'_, Vec<Waiter>> {
        self.wakers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fill(&self, reply: Result<Reply, Error>) {
        let answered = reply.as_ref().map_or(0, |reply| reply.starts.len());
        self.reply.get_or_init(|| reply);
        let mut wakers = std::mem::take(&mut *self.wakers());
        // Those that must ask again go first, or the others' next calls would always displace them.
        let is_left_out = |(operation, _): &mut (usize, Waker)| *operation >= answered;
        let left_out = wakers.iter_mut().filter_map(|waiter| waiter.take_if(is_left_out));
        left_out.for_each(|(_, waker)| waker.wake());
        wakers.into_iter().flatten().for_each(|(_, waker)| waker.wake());
    }
}

/// The duty to answer the calls of one request.
pub(crate) struct Promise {
    kind: Kind,
    callers: Callers,
}

enum Callers {
    /// One call made the whole request, and takes the whole reply.
    Sole(oneshot::Sender<Result<Vec<u8>, Error>>),
    /// Each call made one operation, or shares another's.
    Sharing { calls: usize, operations: usize, slot: Arc<Slot> },
}

impl Promise {
    pub(crate) fn shared(kind: Kind) -> Self {
        Self { kind, callers: Callers::Sharing { calls: 0, operations: 0, slot: Arc::default() } }
    }

    pub(crate) fn sole(kind: Kind, caller: oneshot::Sender<Result<Vec<u8>, Error>>) -> Self {
        Self { kind, callers: Callers::Sole(caller) }
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// How many operations the request has, or `None` if it cannot be shared.
    #[inline]
    pub(crate) fn operations(&self) -> Option<usize> {
        match self.callers {
            Callers::Sole(_) => None,
            Callers::Sharing { operations, .. } => Some(operations),
        }
    }

    /// Takes on a shared request's next call, whose operation is a new one unless it has a `twin`.
    #[inline]
    pub(crate) fn ticket(&mut self, twin: Option<usize>) -> Ticket {
        let Callers::Sharing { calls, operations, slot } = &mut self.callers else {
            unreachable!("no call joins a request that cannot be shared");
        };
        let ticket =
            Ticket { slot: slot.clone(), call: *calls, operation: twin.unwrap_or(*operations) };
        *calls += 1;
        *operations += usize::from(twin.is_none());
        ticket
    }

    /// Hands the calls their reply, and wakes them.
    pub(crate) fn settle(self, body: Result<Vec<u8>, Error>) {
        match self.callers {
            Callers::Sole(caller) => drop(caller.send(body)),
            Callers::Sharing { operations, slot, .. } => {
                slot.fill(body.and_then(|body| Reply::split(self.kind, body, operations)));
            }
        }
    }
}

/// One call's claim on a reply.
pub(crate) struct Ticket {
    slot: Arc<Slot>,
    call: usize,
    operation: usize,
}

impl Ticket {
    /// The reply from this call's answer on, or `None` if it stopped short of that.
    #[inline]
    pub(crate) fn answer(&self) -> impl Future<Output = Result<Option<&[u8]>, Error>> {
        poll_fn(|context| {
            self.poll_reply(context).map(|reply| match reply {
                Ok(Reply { body, starts }) => Ok(starts.get(self.operation).map(|&at| &body[at..])),
                Err(error) => Err(error.clone()),
            })
        })
    }

    #[inline]
    fn poll_reply(&self, context: &Context<'_>) -> Poll<&Result<Reply, Error>> {
        if let Some(reply) = self.slot.reply.get() {
            return Poll::Ready(reply);
        }
        let mut wakers = self.slot.wakers();
        if wakers.len() <= self.call {
            wakers.resize_with(self.call + 1, || None);
        }
        wakers[self.call] = Some((self.operation, context.waker().clone()));
        self.slot.reply.get().map_or(Poll::Pending, Poll::Ready)
    }
}
