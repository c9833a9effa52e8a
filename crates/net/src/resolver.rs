//! Looks up host names on a bounded number of threads, because the system's resolver blocks.

use std::collections::HashSet;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::{io, thread};

use mio::{Registry, Token, Waker};

const LOOKUPS_MAX: usize = 8;

/// A `HOST:PORT` and its addresses, of which there are none if the lookup failed.
type Answer = (String, Vec<SocketAddr>);

pub struct Resolver {
    /// The names that a thread is looking up.
    pending: HashSet<String>,
    sender: mpsc::Sender<Answer>,
    answers: mpsc::Receiver<Answer>,
    waker: Arc<Waker>,
}

impl Resolver {
    /// Each answer is reported under `token`.
    pub fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let (sender, answers) = mpsc::channel();
        let waker = Arc::new(Waker::new(registry, token)?);
        Ok(Self { pending: HashSet::new(), sender, answers, waker })
    }

    /// A poll has only one, which others may ring too.
    pub fn waker(&self) -> Arc<Waker> {
        Arc::clone(&self.waker)
    }

    /// Starts a lookup if there is room. If not, an answer is coming: ask again after it.
    pub fn ask(&mut self, name: &str) -> io::Result<()> {
        if self.pending.len() >= LOOKUPS_MAX || self.pending.contains(name) {
            return Ok(());
        }
        let (owned, sender, waker) = (name.to_owned(), self.sender.clone(), self.waker.clone());
        thread::Builder::new().name("resolver".into()).spawn(move || {
            let addresses = look_up(&owned);
            if sender.send((owned, addresses)).is_ok()
                && let Err(cause) = waker.wake()
            {
                tracing::warn!(%cause, "cannot wake the event loop");
            }
        })?;
        self.pending.insert(name.to_owned());
        Ok(())
    }

    pub fn next_answer(&mut self) -> Option<Answer> {
        let answer = self.answers.try_recv().ok()?;
        self.pending.remove(&answer.0);
        Some(answer)
    }
}

fn look_up(name: &str) -> Vec<SocketAddr> {
    name.to_socket_addrs()
        .inspect_err(|cause| tracing::debug!(name, %cause, "cannot resolve"))
        .map_or_else(|_| Vec::new(), Iterator::collect)
}
