//! A blocking client that takes any bytes to a state machine.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use recipe_config::ClientFile;
use recipe_net::{EventLoop, Transport};
use recipe_session::{Failure, Identity, Kind, Session};
use recipe_shield::{Entropy, Links, Party};

use crate::{Error, replies};

const TIMEOUT_DEFAULT: Duration = Duration::from_secs(10);

/// A client of a [`StateMachine`](crate::StateMachine), with one request out at a time.
///
/// It verifies the cluster, finds a replica that serves, and retries until its timeout. Requests
/// are linearizable and at most 16 MiB long, and replies at most 8 MiB. For the key-value store
/// use `recipe-client`.
pub struct Client {
    event_loop: EventLoop,
    caller: Caller,
    timeout: Duration,
}

struct Caller {
    session: Session,
    is_waiting: bool,
    outcome: Option<Result<Vec<u8>, Failure>>,
}

impl Client {
    /// Reads a client's file. The first request dials the cluster.
    pub fn open(client_file: impl AsRef<Path>) -> Result<Self, Error> {
        let file = ClientFile::read(client_file).map_err(Error::config)?;
        Error::check_unsharded(file.shards().len() == 1)?;
        let shard = &file.shards()[0];
        let (anchor, keys, credential) = (file.anchor(), file.keys(), shard.credential.clone());
        let identity = Identity { anchor, keys, credential };
        let mut session = Session::new(identity, &shard.seats, Entropy::from_system());
        session.require_authority(shard.authority);
        // Unlike a ring, these transports may move between threads.
        let transport = if shard.seats[0].is_udp() { Transport::Udp } else { Transport::Tcp };
        let event_loop = EventLoop::builder().transport(transport).build();
        Ok(Self {
            event_loop: event_loop.map_err(Error::config)?,
            caller: Caller { session, is_waiting: false, outcome: None },
            timeout: TIMEOUT_DEFAULT,
        })
    }

    /// Sets how long each request may take, in place of 10 seconds.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Has every replica apply `command`, at most once, and returns the machine's reply.
    ///
    /// After an error, [`Error::had_no_effect`] says whether it is safe to send it again.
    pub fn command(&mut self, command: &[u8]) -> Result<Vec<u8>, Error> {
        let reply = self.call(Kind::Write, command)?;
        let lost = |cause| Error::unknown(format!("the command was applied, but {cause}"));
        replies::unwrap(&reply).map(<[u8]>::to_vec).map_err(lost)
    }

    /// Has one replica answer `query`, from a state that reflects every acknowledged command.
    pub fn query(&mut self, query: &[u8]) -> Result<Vec<u8>, Error> {
        replies::unwrap(&self.call(Kind::Read, query)?).map(<[u8]>::to_vec).map_err(Error::refused)
    }

    fn call(&mut self, kind: Kind, body: &[u8]) -> Result<Vec<u8>, Error> {
        Error::check_size(body)?;
        if self.caller.is_waiting {
            return Err(Error::unavailable("this client's event loop has failed; open another"));
        }
        let deadline = self.event_loop.now().saturating_add(self.timeout);
        self.caller.session.submit(kind, body.to_vec(), deadline);
        self.caller.is_waiting = true;
        let outcome = self.event_loop.run_until(&mut self.caller, |caller| caller.outcome.take());
        outcome.map_err(Error::loop_failed)?.map_err(|failure| match failure {
            Failure::Refused(_) => Error::refused(failure),
            Failure::Unavailable(_) => Error::unavailable(failure),
            Failure::Unknown(_) => Error::unknown(failure),
        })
    }
}

impl Party for Caller {
    fn links(&mut self) -> &mut Links {
        self.session.links()
    }

    /// A call's last turn asks for another at once, which is the first of the next call.
    fn turn(&mut self, now: Duration) -> Duration {
        let deadline = self.session.turn(now);
        let Some((_, outcome)) = self.session.next_completion() else { return deadline };
        (self.is_waiting, self.outcome) = (false, Some(outcome));
        now
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
