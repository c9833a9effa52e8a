//! What the event loop asks of a transport.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::Waker;
use recipe_shield::{LinkId, Links};

use crate::Transport;

/// A running transport. It ignores a link that it does not know.
pub trait Backend: Send {
    fn transport(&self) -> Transport;

    /// Ends a `wait` from another thread.
    fn waker(&self) -> Arc<Waker>;

    /// Starts to connect, and hangs up the link if that fails.
    fn dial(&mut self, links: &mut Links, id: LinkId, address: &str);

    /// Sends the link's backlog, starting no later than the next `wait` or `flush`.
    fn send(&mut self, links: &mut Links, id: LinkId);

    fn close(&mut self, id: LinkId);

    /// Forgets every link, so that its number may be used again.
    fn close_all(&mut self);

    /// Hands the system the output that was held back for the next `wait`.
    fn flush(&mut self, links: &mut Links) -> io::Result<()>;

    /// Sleeps for at most `timeout`, then feeds `links` a bounded amount of input.
    fn wait(&mut self, links: &mut Links, clock: Clock, timeout: Duration) -> io::Result<Wake>;
}

/// Why a wait ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wake {
    /// Input or a signal came, so the party gets a turn.
    Party,
    /// The transport had work of its own, which alone is not worth a turn.
    Transport,
}

/// The time since a loop was built.
#[derive(Clone, Copy)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Duration {
        self.0.elapsed()
    }
}
