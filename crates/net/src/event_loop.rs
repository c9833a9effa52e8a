//! The loop: wait, feed the party, give it a turn, carry out its orders.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, io};

use recipe_shield::{Links, Order, Party};

use crate::address::host_port;
use crate::backend::{Backend, Clock, Wake};
use crate::{Builder, Transport};

/// Keeps a deadline of "never" within what system calls take.
const SLEEP_MAX: Duration = Duration::from_secs(3600);

/// Drives one party over a transport.
///
/// A loop may be built on any thread, but must stay on the one that first steps it. Dropping it
/// drops its connections and frees its port.
pub struct EventLoop {
    backend: Box<dyn Backend>,
    detours: HashMap<String, String>,
    clock: Clock,
    /// When the party asked for its next turn.
    deadline: Duration,
    /// Whether another thread has asked for one since the last began.
    is_woken: Arc<AtomicBool>,
    /// How long input keeps the loop from sleeping, and until when the last does.
    busy_poll: Duration,
    busy_until: Duration,
}

impl EventLoop {
    /// Settings for a loop that only dials, on [`Transport::Auto`].
    pub fn builder() -> Builder {
        Builder::default()
    }

    pub(crate) fn new(
        backend: Box<dyn Backend>,
        detours: HashMap<String, String>,
        clock: Clock,
        busy_poll: Duration,
    ) -> Self {
        let (deadline, busy_until) = (Duration::ZERO, Duration::ZERO);
        Self { is_woken: Arc::default(), backend, detours, clock, deadline, busy_poll, busy_until }
    }

    /// The transport that runs, which is never [`Transport::Auto`].
    pub fn transport(&self) -> Transport {
        self.backend.transport()
    }

    /// The time since the loop was built, as the party is told it.
    pub fn now(&self) -> Duration {
        self.clock.now()
    }

    /// Lets any thread ask for the party to have a turn.
    pub fn waker(&self) -> impl Fn() + Send + use<> {
        let (is_woken, waker) = (Arc::clone(&self.is_woken), self.backend.waker());
        move || {
            if !is_woken.swap(true, Ordering::AcqRel)
                && let Err(cause) = waker.wake()
            {
                tracing::warn!(%cause, "cannot wake the event loop");
            }
        }
    }

    /// Waits for input, the party's deadline or a signal, and gives the party one turn.
    ///
    /// The turn's output may leave only as the next step begins, to share its system call. An
    /// error means that the loop itself is broken; a failed connection only ends its link.
    pub fn step(&mut self, party: &mut impl Party) -> io::Result<()> {
        self.obey(party.links());
        self.wait(party.links())?;
        self.is_woken.swap(false, Ordering::AcqRel);
        self.deadline = party.turn(self.now());
        self.obey(party.links());
        Ok(())
    }

    /// Steps until `done`, which is asked after each step, gives a result. The last turn's output
    /// is then on its way.
    pub fn run_until<P: Party, T>(
        &mut self,
        party: &mut P,
        mut done: impl FnMut(&mut P) -> Option<T>,
    ) -> io::Result<T> {
        loop {
            self.step(party)?;
            if let Some(result) = done(party) {
                self.obey(party.links());
                self.backend.flush(party.links())?;
                return Ok(result);
            }
        }
    }

    /// Drops every connection but keeps listening, so that a fresh party can take the loop over.
    pub fn disconnect_all(&mut self) {
        self.backend.close_all();
        self.deadline = Duration::ZERO;
    }

    fn wait(&mut self, links: &mut Links) -> io::Result<()> {
        loop {
            let is_busy = !self.busy_poll.is_zero() && self.now() < self.busy_until;
            let timeout = if is_busy { Duration::ZERO } else { self.patience(links) };
            let wake = self.backend.wait(links, self.clock, timeout)?;
            if wake == Wake::Party || self.patience(links).is_zero() {
                break;
            }
        }
        if !self.busy_poll.is_zero() && links.has_events() {
            self.busy_until = self.now().saturating_add(self.busy_poll);
        }
        Ok(())
    }

    /// How long the party can do without a turn.
    fn patience(&self, links: &Links) -> Duration {
        if links.has_events() || self.is_woken.load(Ordering::Acquire) {
            return Duration::ZERO;
        }
        self.deadline.saturating_sub(self.now()).min(SLEEP_MAX)
    }

    fn obey(&mut self, links: &mut Links) {
        while let Some(order) = links.next_order() {
            match order {
                Order::Dial(id, address) => {
                    let address = host_port(&address);
                    self.backend.dial(
                        links,
                        id,
                        self.detours.get(address).map_or(address, String::as_str),
                    );
                }
                Order::Send(id) => self.backend.send(links, id),
                Order::Close(id) => self.backend.close(id),
            }
        }
    }
}

impl fmt::Debug for EventLoop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventLoop").field("transport", &self.transport()).finish_non_exhaustive()
    }
}
