//! Attested, shielded RPC for authors who keep their own event loop.
//!
//! An [`Endpoint`] has no membership. Its peers are the *founders*: the one process that the CAS
//! attested for each seat. A founder that ends is gone for good, and nothing can take its seat,
//! since a newcomer would have forgotten its promises. Nor does an endpoint serve clients. For
//! either, implement [`Protocol`](crate::Protocol) and run a [`Replica`](crate::Replica).

mod envelopes;
mod mesh;
mod message;
mod store;

use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;
use std::time::Duration;

use recipe_net::EventLoop;
use recipe_replica::Founder;
use recipe_shield::{Entropy, LinkId, Party};

use self::envelopes::Envelopes;
use self::mesh::{Arrival, Mesh};
use self::message::Message;
pub use self::message::{Call, Event, Request};
pub use self::store::Store;
use crate::seat::ending;
use crate::{Error, Incarnation, Seat};

type Handler<C> = Rc<dyn Fn(&mut C, &mut Endpoint<C>, Request) -> Result<(), Error>>;

/// One seat's links to all others. `C` is the context that its handlers get.
///
/// Between [`Event::Connected`] and [`Event::LinkReset`], a peer's messages arrive in order, once
/// and without gaps. A body has at most 16 MiB. Nothing moves outside [`Endpoint::poll`], and peers
/// reset the link of an endpoint that does not poll for ten election timeouts.
pub struct Endpoint<C> {
    event_loop: EventLoop,
    mesh: Mesh,
    envelopes: Envelopes,
    handlers: BTreeMap<u8, Handler<C>>,
    /// The links as the caller knows them, so that nothing is sent across a reset it has not seen.
    connected: BTreeMap<Incarnation, LinkId>,
    last_call: u64,
}

impl<C> Endpoint<C> {
    /// Proves this process to the CAS, within `timeout`, and becomes the founder of `seat`.
    ///
    /// It refuses a seat whose [claimed cluster](Seat::claimed_cluster) is not `cluster`. **Build
    /// that text into the program**, so that it is measured. A host that could choose it would
    /// found a cluster of its own, whose peers need no TEE and read all that they are sent.
    pub fn attest(seat: Seat, cluster: &str, timeout: Duration) -> Result<Self, Error> {
        let claimed = seat.claimed_cluster();
        if !claimed.eq_ignore_ascii_case(cluster) {
            return Err(Error::refused(format!("the seat is of another cluster, {claimed}")));
        }
        let stop = seat.stop_handle();
        let (config, tee, mut event_loop) = seat.boot()?;
        let name = config.seat.clone();
        let mut founder = Founder::new(config, tee.into_attester(), Entropy::from_system());
        let outcome = loop {
            let step = event_loop.run_until(&mut founder, |founder| Some(founder.take_outcome()));
            match step.map_err(Error::loop_failed)? {
                Some(outcome) => break outcome,
                None if event_loop.now() < timeout && !stop.is_requested() => {}
                None if founder.is_in_doubt() => {
                    return Err(Error::unknown(format!(
                        "the CAS did not answer, and may have given seat {name} away: it admits one \
                         process for each seat, once"
                    )));
                }
                None => {
                    return Err(Error::unavailable(format!(
                        "no CAS admitted seat {name}: it must be running and provisioned, and it \
                         admits one process for each seat, once"
                    )));
                }
            }
        };
        let founding = outcome.map_err(|state| {
            let error = ending(&name, &state).and_then(Result::err);
            let error = error.expect("a founder ends only by failing");
            match founder.is_in_doubt() {
                true => Error::unknown(format!("{error}; an earlier attempt may hold the seat")),
                false => error,
            }
        })?;
        Ok(Self {
            event_loop,
            envelopes: Envelopes::new(&founding),
            mesh: Mesh::new(founding, founder.into_links()),
            handlers: BTreeMap::new(),
            connected: BTreeMap::new(),
            last_call: 0,
        })
    }

    /// This endpoint's number: its seat's place in the cluster file, counted from one.
    pub fn me(&self) -> Incarnation {
        self.mesh.founding.me
    }

    /// The other seats' numbers, connected or not.
    pub fn peers(&self) -> Vec<Incarnation> {
        self.mesh.peers().collect()
    }

    /// Whether the last news of `peer` was [`Event::Connected`].
    pub fn is_connected(&self, peer: Incarnation) -> bool {
        self.connected.contains_key(&peer)
    }

    /// Has [`Endpoint::poll`] give requests of this `kind` to `handler`, and return its errors.
    pub fn register(
        &mut self,
        kind: u8,
        handler: impl Fn(&mut C, &mut Self, Request) -> Result<(), Error> + 'static,
    ) {
        self.handlers.insert(kind, Rc::new(handler));
    }

    /// Queues a request. Any [`Event::Response`] to it names the call that is returned.
    ///
    /// It is [`Unavailable`](crate::ErrorKind::Unavailable) while the peer is not connected, or
    /// 2 MiB already wait for it.
    pub fn send(&mut self, to: Incarnation, kind: u8, body: &[u8]) -> Result<Call, Error> {
        Error::check_size(body)?;
        let link = self.connected.get(&to).copied();
        let link = link.ok_or_else(|| Error::unavailable(format!("{to} is not connected")))?;
        if self.mesh.links().is_congested(link) {
            return Err(Error::unavailable(format!("too much waits for {to}; poll first")));
        }
        self.last_call += 1;
        self.mesh.send(link, &Message::Request { kind, call: self.last_call, body });
        Ok(Call(self.last_call))
    }

    /// Queues the response to `request`, in its handler or at any later time.
    ///
    /// It is dropped if the link was reset meanwhile. A link whose peer leaves too many responses
    /// unread is reset.
    pub fn respond(&mut self, request: Request, body: &[u8]) -> Result<(), Error> {
        Error::check_size(body)?;
        self.mesh.send(request.link, &Message::Response { call: request.call, body });
        Ok(())
    }

    /// Runs the handlers of what has arrived, up to the next event, which it returns.
    ///
    /// If nothing is left from the last poll, it first sends what is queued and waits at most
    /// `wait` for more.
    pub fn poll(&mut self, context: &mut C, wait: Duration) -> Result<Option<Event>, Error> {
        if self.mesh.arrivals.is_empty() {
            self.mesh.wake_by = Some(self.event_loop.now().saturating_add(wait));
            (self
                .event_loop
                .run_until(&mut self.mesh, |mesh| mesh.wake_by.is_none().then_some(())))
            .map_err(Error::loop_failed)?;
        }
        while let Some(arrival) = self.mesh.arrivals.pop_front() {
            if let Some(event) = self.deliver(context, arrival)? {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    fn deliver(&mut self, context: &mut C, arrival: Arrival) -> Result<Option<Event>, Error> {
        Ok(Some(match arrival {
            Arrival::Up(peer, link) => {
                self.connected.insert(peer, link);
                Event::Connected(peer)
            }
            Arrival::Down(peer) => {
                self.connected.remove(&peer);
                Event::LinkReset(peer)
            }
            Arrival::Response(event) => event,
            Arrival::Request(request) => match self.handlers.get(&request.kind).cloned() {
                Some(handler) => return handler(context, self, request).map(|()| None),
                None => Event::Request(request),
            },
        }))
    }

    /// Encrypts `body` and numbers it, so that it can travel to `to` by any untrusted means.
    ///
    /// [`Endpoint::send`] and [`Endpoint::respond`] shield by themselves, and need no such call.
    pub fn shield(&mut self, to: Incarnation, body: &[u8]) -> Result<Vec<u8>, Error> {
        self.envelopes.seal(to, body)
    }

    /// Returns the sender and body of what a peer [shielded](Endpoint::shield) for this endpoint.
    ///
    /// It accepts each peer's messages once and in order. A replay, or one that is early, is
    /// [`OutOfOrder`](crate::ErrorKind::OutOfOrder), and anything else is
    /// [`Tampered`](crate::ErrorKind::Tampered). An error changes nothing, so a sender makes up for
    /// a loss by sending the same bytes again.
    pub fn verify(&mut self, shielded: &[u8]) -> Result<(Incarnation, Vec<u8>), Error> {
        self.envelopes.open(shielded)
    }

    /// Opens an empty store, with the capacity and protection that the cluster file gives.
    pub fn open_store(&self) -> Result<Store, Error> {
        Store::new(&self.mesh.founding.grant.charter)
    }
}

impl<C> fmt::Debug for Endpoint<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("me", &self.me()).finish_non_exhaustive()
    }
}
