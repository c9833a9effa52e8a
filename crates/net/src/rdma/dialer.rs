//! Outgoing connections, which try a name's addresses in turn.

use std::collections::{BTreeMap, HashSet};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use mio::Poll;
use recipe_nic::rdma::{Dial, Progress, Stream};
use recipe_shield::{LinkId, Links};

use super::{News, watch};

type Addresses = std::vec::IntoIter<SocketAddr>;

struct Attempt {
    dial: Dial,
    address: SocketAddr,
    untried: Addresses,
}

#[derive(Default)]
pub struct Dialer {
    attempts: BTreeMap<LinkId, Attempt>,
    /// The kinds of failure that were logged.
    complaints: HashSet<ErrorKind>,
}

impl Dialer {
    pub fn dial(&mut self, poll: &Poll, links: &mut Links, id: LinkId, mut untried: Addresses) {
        while let Some(address) = untried.next() {
            let watched =
                |dial: Dial| watch(poll, dial.as_raw_fd(), id, News::State).map(|()| dial);
            match Dial::start(address).and_then(watched) {
                Ok(dial) => {
                    return drop(self.attempts.insert(id, Attempt { dial, address, untried }));
                }
                Err(cause) => self.complain(Some(address), &cause),
            }
        }
        links.hang_up(id);
    }

    pub fn cancel(&mut self, id: LinkId) {
        self.attempts.remove(&id);
    }

    pub fn cancel_all(&mut self) {
        self.attempts.clear();
    }

    /// Looks at an attempt that has news, and returns its stream if it connected.
    pub fn advance(&mut self, poll: &Poll, links: &mut Links, id: LinkId) -> Option<Stream> {
        let Attempt { dial, address, untried } = self.attempts.remove(&id)?;
        match dial.advance() {
            Ok(Progress::Connected(stream)) => return Some(stream),
            Ok(Progress::Pending(dial)) => {
                self.attempts.insert(id, Attempt { dial, address, untried });
            }
            Err(cause) => {
                self.complain(Some(address), &cause);
                self.dial(poll, links, id, untried);
            }
        }
        None
    }

    /// Says what a connection needs, once for each way in which making one has failed.
    pub fn complain(&mut self, address: Option<SocketAddr>, cause: &io::Error) {
        let address = address.map(tracing::field::display);
        let need = match cause.kind() {
            ErrorKind::ConnectionRefused => "the other end to be running, on the rdma transport",
            ErrorKind::HostUnreachable => "a route through an interface that \"rdma link\" lists",
            _ => "two descriptors and 576 KiB of locked memory; see ulimit -n and -l",
        };
        if self.complaints.insert(cause.kind()) {
            tracing::warn!(address, %cause, "an RDMA connection failed; it needs {need}");
        }
    }
}
