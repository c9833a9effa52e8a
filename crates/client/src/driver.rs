//! A client's task for one shard: it carries requests from queue to session, and replies back.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use recipe_session::{RequestId, Session};
use recipe_shield::Party;
use tokio::task::yield_now;
use tokio::time::{Instant, Sleep, sleep_until};

use crate::Error;
use crate::queue::{Queue, SHUT_DOWN};
use crate::reply::Promise;
use crate::sockets::Sockets;

pub(crate) struct Driver {
    session: Session,
    sockets: Sockets,
    queue: Arc<Queue>,
    in_flight: BTreeMap<RequestId, Promise>,
    /// The session's time is counted from here.
    started: Instant,
    /// The shard that errors name, if there are several.
    label: Option<usize>,
}

impl Driver {
    pub(crate) fn new(
        session: Session,
        sockets: Sockets,
        queue: Arc<Queue>,
        label: Option<usize>,
    ) -> Self {
        let in_flight = BTreeMap::new();
        Self { session, sockets, queue, in_flight, started: Instant::now(), label }
    }

    /// Runs until it is aborted.
    pub(crate) async fn run(mut self) {
        let mut timer = pin!(sleep_until(self.started));
        loop {
            poll_fn(|context| self.poll_turn(context, timer.as_mut())).await;
            // The callers that were just woken run first, so their next calls share a request.
            yield_now().await;
        }
    }

    /// Does all that can be done. Ready if another turn should follow without a wait.
    fn poll_turn(&mut self, context: &mut Context<'_>, timer: Pin<&mut Sleep>) -> Poll<()> {
        let now = Instant::now();
        self.submit();
        let queue_due = self.queue.expire(now);
        self.sockets.receive(context, now - self.started, self.session.links());
        let session_due = self.session.turn(now - self.started);
        let sockets_due = self.sockets.transmit(context, now - self.started, self.session.links());
        if self.settle() || self.session.links().has_events() {
            return Poll::Ready(());
        }
        let due = self.started + session_due.min(sockets_due);
        let due = queue_due.map_or(due, |queue_due| queue_due.min(due));
        if poll_timer(context, timer, due).is_ready() {
            return Poll::Ready(());
        }
        self.queue.poll_news(context)
    }

    fn submit(&mut self) {
        while let Some(request) = self.queue.pop(|kind| self.session.has_room(kind)) {
            let deadline = request.deadline.saturating_duration_since(self.started);
            let id = self.session.submit(request.promise.kind(), request.body, deadline);
            self.in_flight.insert(id, request.promise);
        }
    }

    /// Hands out the outcomes that the session has, and returns whether there were any.
    fn settle(&mut self) -> bool {
        let before = self.in_flight.len();
        while let Some((id, outcome)) = self.session.next_completion() {
            let promise = self.in_flight.remove(&id).expect("a request completes once");
            promise.settle(outcome.map_err(|failure| Error::failure(failure).in_shard(self.label)));
        }
        self.in_flight.len() < before
    }
}

/// Ready at `due` or sooner: a turn too many costs less than moving the timer on every turn.
fn poll_timer(context: &mut Context<'_>, mut timer: Pin<&mut Sleep>, due: Instant) -> Poll<()> {
    if timer.is_elapsed() || due < timer.deadline() {
        timer.as_mut().reset(due);
    }
    timer.poll(context)
}

/// A runtime that shuts down drops its tasks, and calls on other threads must not wait for ever.
impl Drop for Driver {
    fn drop(&mut self) {
        self.queue.close();
        for promise in std::mem::take(&mut self.in_flight).into_values() {
            let error = Error::unanswered(promise.kind(), SHUT_DOWN);
            promise.settle(Err(error));
        }
    }
}
