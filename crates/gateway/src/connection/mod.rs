//! One client's connection: its commands, in order, and their replies.

mod everywhere;
mod round;
mod transaction;

use std::io;
use std::rc::Rc;
use std::time::Duration;

use recipe_wire::REQUEST_BYTES_MAX;
use recipe_wire::kv::Outcome;
use tokio::time::{Instant, timeout_at};

use crate::command::{Handler, Peer, Place, Plan, Planner, Rejection, Shape, Spec, outcomes};
use crate::hub::Route;
use crate::resp::{Arguments, Decoder, Frame};
use crate::shared::Shared;
use crate::socket::{Socket, Stream};
use round::Round;
use transaction::{Queue, Watches};

const CONNECTIONS_MAX: usize = 10_000;
/// How long a client may take over TLS and the password.
const GREETING_PATIENCE: Duration = Duration::from_secs(30);
/// The longest command from a client that has yet to give the password.
const GREETING_BYTES_MAX: usize = 4 << 10;

/// Serves a client until it leaves.
pub async fn serve(stream: Box<dyn Stream>, id: u64, shared: Rc<Shared>) {
    let _counted = shared.connections.share(1);
    if let Err(error) = Connection::open_and_run(stream, id, shared).await {
        tracing::debug!(connection = id, %error, "a connection failed");
    }
}

struct Connection {
    shared: Rc<Shared>,
    socket: Socket,
    peer: Peer,
    /// Scratch for the command at hand.
    plan: Plan,
    round: Round,
    watches: Watches,
    /// Set between `MULTI` and its end.
    queue: Option<Queue>,
}

/// Why a command has no ordinary reply.
enum Failure {
    Rejected(Rejection),
    Disconnected(io::Error),
}

impl From<Rejection> for Failure {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Disconnected(error)
    }
}

impl Connection {
    async fn open_and_run(
        mut stream: Box<dyn Stream>,
        id: u64,
        shared: Rc<Shared>,
    ) -> io::Result<()> {
        let is_surplus = shared.connections.get() > CONNECTIONS_MAX;
        let greeting_deadline = Instant::now() + GREETING_PATIENCE;
        match &shared.access.tls {
            Some(_) if is_surplus => return Ok(()),
            Some(tls) => {
                let handshake = Box::pin(tls.0.accept(stream));
                stream = Box::new(timeout_at(greeting_deadline, handshake).await??);
            }
            None => {}
        }
        let mut connection = Self {
            socket: Socket::new(stream, &shared.unsent_bytes),
            peer: Peer::new(shared.clone(), id),
            plan: Plan::new(shared.clone()),
            round: Round::default(),
            watches: Watches::default(),
            queue: None,
            shared,
        };
        if is_surplus {
            connection.socket.output.error("ERR max number of clients reached");
        } else {
            let mut decoder = Decoder::default();
            timeout_at(greeting_deadline, connection.greet(&mut decoder)).await??;
            while connection.step(&mut decoder).await? {}
        }
        connection.socket.close().await
    }

    async fn greet(&mut self, decoder: &mut Decoder) -> io::Result<()> {
        while !self.peer.is_authenticated && self.step(decoder).await? {}
        Ok(())
    }

    /// Takes one command, or else waits for input. Returns whether the connection goes on.
    async fn step(&mut self, decoder: &mut Decoder) -> io::Result<bool> {
        if self.peer.has_quit {
            return Ok(false);
        }
        let bytes_max =
            if self.peer.is_authenticated { REQUEST_BYTES_MAX } else { GREETING_BYTES_MAX };
        let taken = match decoder.decode(bytes_max) {
            Ok(Some(Frame::Command(words))) => self.take(words).await,
            Ok(Some(Frame::TooLong(_))) if !self.peer.is_authenticated => {
                Err(Rejection::NO_AUTH.into())
            }
            Ok(Some(Frame::TooLong(name))) => Err(self.skip(name).into()),
            Ok(None) => {
                self.finish_round().await?;
                self.peer.has_quit = !self.socket.receive(decoder.input()).await?;
                Ok(())
            }
            Err(error) => {
                self.peer.has_quit = true;
                Err(Rejection::err(format_args!("Protocol error: {error}")).into())
            }
        };
        match taken {
            Ok(()) => {}
            Err(Failure::Disconnected(error)) => return Err(error),
            Err(Failure::Rejected(rejection)) => {
                self.finish_round().await?;
                self.socket.output.error(rejection);
            }
        }
        if self.socket.is_backed_up() {
            self.socket.make_room().await?;
        }
        Ok(true)
    }

    async fn take(&mut self, mut arguments: Arguments<'_>) -> Result<(), Failure> {
        let spec = self.admit(arguments.word(), arguments)?;
        if let (Handler::Read(planner, _) | Handler::Write(planner, _), None) =
            (spec.handler, &self.queue)
        {
            return self.ask_store(planner, arguments).await;
        }
        self.finish_round().await?;
        let out = &mut self.socket.output;
        match (spec.handler, &mut self.queue) {
            (Handler::Quit(respond), _)
            | (Handler::Local(respond) | Handler::Greeting(respond), None) => {
                respond(arguments, &mut self.peer, out)?
            }
            (Handler::Multi, _) => self.multi()?,
            (Handler::Exec, _) => self.exec().await?,
            (Handler::Discard, _) => self.discard()?,
            (Handler::Watch, _) => self.watch(arguments).await?,
            (_, Some(queue)) => queue.push(spec, arguments).map(|()| out.status("QUEUED"))?,
            (_, None) => self.unwatch(),
        }
        Ok(())
    }

    #[inline]
    fn admit(&mut self, name: &[u8], arguments: Arguments<'_>) -> Result<&'static Spec, Rejection> {
        let Some(spec) = Spec::named(name) else {
            // A web page can make a browser send commands to loopback, in the body of a request.
            self.peer.has_quit =
                name.eq_ignore_ascii_case(b"POST") || name.eq_ignore_ascii_case(b"Host:");
            return Err(self.spoil_queue(Rejection::unknown_command(name, arguments)));
        };
        match (spec.admit(arguments, &self.peer), spec.handler) {
            (Ok(()), _) => Ok(spec),
            (Err(rejection), Handler::Exec) => {
                self.end_transaction();
                Err(rejection.aborting())
            }
            (Err(rejection), _) => Err(self.spoil_queue(rejection)),
        }
    }

    async fn ask_store(
        &mut self,
        planner: Planner,
        arguments: Arguments<'_>,
    ) -> Result<(), Failure> {
        self.plan.clear();
        let shape = planner(arguments, &mut self.plan)?;
        self.plan.check(0)?;
        match (shape, self.plan.place) {
            (Shape::Keys(listing), _) => self.list_keys(*listing).await,
            (shape, Place::Shard(shard)) => {
                let route = Route { shard, writes: self.plan.writes };
                if !self.round.has_room(route, &self.plan) {
                    self.finish_round().await?;
                }
                self.round.push(route, &self.plan, shape);
                Ok(())
            }
            (shape, _) => self.ask_every_shard(shape).await,
        }
    }

    /// Has one operation answered, and returns its encoded outcome.
    async fn ask(&self, route: Route, operation: &[u8]) -> Result<Vec<u8>, Rejection> {
        match self.shared.hub.join(route, operation, 1).outcomes().await? {
            [] => Ok(self.shared.hub.send_alone(route, operation).await?),
            outcome => Ok(outcome.to_vec()),
        }
    }
}

/// Decodes what [`Connection::ask`] returned. A refusal is an error.
fn outcome(encoded: &[u8]) -> Result<Outcome<'_>, Rejection> {
    match outcomes(encoded).next() {
        Some(Outcome::Refused(refusal)) => Err(refusal.into()),
        outcome => outcome.ok_or(Rejection::UNINTELLIGIBLE),
    }
}
