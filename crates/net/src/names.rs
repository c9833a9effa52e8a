//! Dials that wait for a name to be looked up.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use mio::{Events, Poll, Token};
use recipe_shield::LinkId;

use crate::resolver::Resolver;

pub struct Names {
    poll: Poll,
    resolver: Resolver,
    waiting: BTreeMap<LinkId, String>,
}

impl Names {
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let resolver = Resolver::new(poll.registry(), Token(0))?;
        Ok(Self { poll, resolver, waiting: BTreeMap::new() })
    }

    /// Returns the addresses if that takes no lookup. A name that is no good has none.
    pub fn ask(&mut self, id: LinkId, name: &str) -> Option<Vec<SocketAddr>> {
        if let Ok(address) = name.parse() {
            return Some(vec![address]);
        }
        if self.resolver.ask(name).is_err() {
            return Some(Vec::new());
        }
        self.waiting.insert(id, name.to_owned());
        None
    }

    pub fn cancel(&mut self, id: LinkId) {
        self.waiting.remove(&id);
    }

    pub fn cancel_all(&mut self) {
        self.waiting.clear();
    }

    pub fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.resolver.waker()
    }

    /// A descriptor that is readable once there are answers, or the waker was rung.
    pub fn doorbell(&self) -> RawFd {
        self.poll.as_raw_fd()
    }

    pub fn is_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Passes on the dials whose names were resolved, and asks again for the others.
    pub fn take_answers(&mut self, mut dial: impl FnMut(LinkId, Vec<SocketAddr>)) {
        // This only quiets the doorbell, which after a failure rings again.
        let _ = self.poll.poll(&mut Events::with_capacity(1), Some(Duration::ZERO));
        let answers: BTreeMap<_, _> = std::iter::from_fn(|| self.resolver.next_answer()).collect();
        for (id, name) in std::mem::take(&mut self.waiting) {
            if let Some(addresses) = answers.get(&name).cloned().or_else(|| self.ask(id, &name)) {
                dial(id, addresses);
            }
        }
    }
}
