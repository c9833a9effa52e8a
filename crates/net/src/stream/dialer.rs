//! Outgoing connections: resolve the name, then try its addresses in turn.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Interest, Registry};
use recipe_shield::{LinkId, Links};
use socket2::{Domain, Socket, Type};

use super::{RESOLVER, token};
use crate::resolver::Resolver;

/// How long a silent address may keep the next one waiting. The last has as long as its link.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(2);

type Addresses = std::vec::IntoIter<SocketAddr>;

struct Attempt {
    socket: TcpStream,
    untried: Addresses,
    expiry: Option<Instant>,
}

pub struct Dialer {
    registry: Registry,
    resolver: Resolver,
    unresolved: BTreeMap<LinkId, String>,
    attempts: BTreeMap<LinkId, Attempt>,
}

impl Dialer {
    pub fn new(registry: &Registry) -> io::Result<Self> {
        Ok(Self {
            registry: registry.try_clone()?,
            resolver: Resolver::new(registry, RESOLVER)?,
            unresolved: BTreeMap::new(),
            attempts: BTreeMap::new(),
        })
    }

    pub fn dial(&mut self, links: &mut Links, id: LinkId, address: &str) {
        if let Ok(address) = address.parse() {
            self.try_next(links, id, vec![address].into_iter());
        } else if self.resolver.ask(address).is_ok() {
            self.unresolved.insert(id, address.to_owned());
        } else {
            links.hang_up(id);
        }
    }

    pub fn cancel(&mut self, id: LinkId) {
        self.unresolved.remove(&id);
        self.attempts.remove(&id);
    }

    pub fn cancel_all(&mut self) {
        self.unresolved.clear();
        self.attempts.clear();
    }

    pub fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.resolver.waker()
    }

    pub fn is_dialing(&self, id: LinkId) -> bool {
        self.attempts.contains_key(&id)
    }

    /// Goes on with the dials whose names were resolved, and asks again for the others.
    pub fn take_answers(&mut self, links: &mut Links) {
        let answers: BTreeMap<_, _> = std::iter::from_fn(|| self.resolver.next_answer()).collect();
        for (id, name) in std::mem::take(&mut self.unresolved) {
            match answers.get(&name) {
                Some(addresses) => self.try_next(links, id, addresses.clone().into_iter()),
                None => self.dial(links, id, &name),
            }
        }
    }

    /// Looks at an attempt that epoll reported, and returns its socket if it connected.
    pub fn finish(&mut self, links: &mut Links, id: LinkId) -> Option<(LinkId, TcpStream)> {
        let mut attempt = self.attempts.remove(&id)?;
        match self.release(&mut attempt.socket) {
            Ok(true) => return Some((id, attempt.socket)),
            Ok(false) => drop(self.attempts.insert(id, attempt)),
            Err(cause) => {
                tracing::debug!(link = id.0, %cause, "cannot connect");
                self.try_next(links, id, attempt.untried);
            }
        }
        None
    }

    /// How soon `expire` has work.
    pub fn patience(&self) -> Duration {
        let first = self.attempts.values().filter_map(|attempt| attempt.expiry).min();
        first.map_or(Duration::MAX, |expiry| expiry.saturating_duration_since(Instant::now()))
    }

    pub fn expire(&mut self, links: &mut Links) {
        let is_late = |attempt: &Attempt| attempt.expiry.is_some_and(|at| at <= Instant::now());
        let late: Vec<_> = self.attempts.extract_if(.., |_, attempt| is_late(attempt)).collect();
        for (id, attempt) in late {
            self.try_next(links, id, attempt.untried);
        }
    }

    fn try_next(&mut self, links: &mut Links, id: LinkId, mut untried: Addresses) {
        while let Some(address) = untried.next() {
            match self.connect(id, address) {
                Ok(socket) => {
                    let expiry = (untried.len() > 0).then(|| Instant::now() + ATTEMPT_TIMEOUT);
                    self.attempts.insert(id, Attempt { socket, untried, expiry });
                    return;
                }
                Err(cause) => tracing::debug!(%address, %cause, "cannot connect"),
            }
        }
        links.hang_up(id);
    }

    fn connect(&self, id: LinkId, address: SocketAddr) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
        // The system may pick the port of a replica that is restarting, which must still bind it.
        socket.set_reuse_address(true)?;
        match socket.connect(&address.into()) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => {}
            result => result?,
        }
        let mut socket = TcpStream::from_std(socket.into());
        self.registry.register(&mut socket, token(id), Interest::WRITABLE)?;
        Ok(socket)
    }

    /// Stops watching the socket if it has connected, and says whether it has.
    fn release(&self, socket: &mut TcpStream) -> io::Result<bool> {
        if let Some(error) = socket.take_error()? {
            return Err(error);
        }
        match socket.peer_addr() {
            Ok(_) => self.registry.deregister(socket).map(|()| true),
            Err(error) if error.kind() == io::ErrorKind::NotConnected => Ok(false),
            Err(error) => Err(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use mio::{Events, Poll};
    use recipe_shield::{Entropy, Keys};

    use super::*;

    #[test]
    fn refused_address_gives_way_to_the_next() {
        let deaf = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        deaf.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let listener = crate::listen("127.0.0.1:0").unwrap();
        let open = listener.local_addr().unwrap();
        let addresses = vec![deaf.local_addr().unwrap().as_socket().unwrap(), open];

        let mut entropy = Entropy::from_seed(1);
        let mut links = Links::new(Keys::new(&entropy.secret()), entropy);
        let id = links.dial(Duration::ZERO, "name:1");
        let mut poll = Poll::new().unwrap();
        let mut dialer = Dialer::new(poll.registry()).unwrap();
        dialer.try_next(&mut links, id, addresses.into_iter());
        let mut made = None;
        while dialer.is_dialing(id) {
            poll.poll(&mut Events::with_capacity(1), None).unwrap();
            made = dialer.finish(&mut links, id);
        }
        assert_eq!(made.unwrap().1.peer_addr().unwrap(), open);
    }
}
