//! Every command that the gateway has.

use Handler::{Discard, Exec, Greeting, Local, Multi, Quit, Read, Unwatch, Watch, Write};

use super::{Answered, Peer, Plan, Planned, Rejection, expiry, keyspace, peer, server, strings};
use crate::resp::{Arguments, Output};

/// Adds a command's steps to a plan.
pub type Planner = fn(Arguments<'_>, &mut Plan) -> Planned;
type Responder = fn(Arguments<'_>, &mut Peer, &mut Output) -> Answered;

/// Which arguments are keys.
#[derive(Clone, Copy)]
pub enum Keys {
    None,
    First,
    All,
    Alternate,
}

#[derive(Clone, Copy)]
pub enum Handler {
    Read(Planner, Keys),
    Write(Planner, Keys),
    /// The gateway answers alone.
    Local(Responder),
    /// The same, even before the client has given the password.
    Greeting(Responder),
    /// The same, even inside `MULTI`.
    Quit(Responder),
    Multi,
    Exec,
    Discard,
    Watch,
    Unwatch,
}

pub struct Spec {
    pub name: &'static str,
    /// The number of words with the name, or if negative their least number.
    pub arity: i8,
    pub handler: Handler,
}

const fn spec(name: &'static str, arity: i8, handler: Handler) -> Spec {
    Spec { name, arity, handler }
}

/// Searched in order, so the commonest come first.
pub const COMMANDS: &[Spec] = &[
    spec("get", 2, Read(strings::get, Keys::First)),
    spec("set", -3, Write(strings::set, Keys::First)),
    spec("del", -2, Write(keyspace::del, Keys::All)),
    spec("incr", 2, Write(strings::increment, Keys::First)),
    spec("incrby", 3, Write(strings::increment, Keys::First)),
    spec("decr", 2, Write(strings::decrement, Keys::First)),
    spec("decrby", 3, Write(strings::decrement, Keys::First)),
    spec("mget", -2, Read(strings::mget, Keys::All)),
    spec("mset", -3, Write(strings::mset, Keys::Alternate)),
    spec("setnx", 3, Write(strings::setnx, Keys::First)),
    spec("setex", 4, Write(strings::setex, Keys::First)),
    spec("psetex", 4, Write(strings::psetex, Keys::First)),
    spec("getdel", 2, Write(strings::getdel, Keys::First)),
    spec("append", 3, Write(strings::append, Keys::First)),
    spec("strlen", 2, Read(strings::strlen, Keys::First)),
    spec("exists", -2, Read(keyspace::exists, Keys::All)),
    spec("unlink", -2, Write(keyspace::del, Keys::All)),
    spec("delex", -2, Write(keyspace::delex, Keys::First)),
    spec("expire", -3, Write(expiry::expire, Keys::First)),
    spec("pexpire", -3, Write(expiry::pexpire, Keys::First)),
    spec("persist", 2, Write(expiry::persist, Keys::First)),
    spec("ttl", 2, Read(expiry::ttl::<1000>, Keys::First)),
    spec("pttl", 2, Read(expiry::ttl::<1>, Keys::First)),
    spec("type", 2, Read(keyspace::type_of, Keys::First)),
    spec("scan", -2, Read(keyspace::scan, Keys::None)),
    spec("keys", 2, Read(keyspace::keys, Keys::None)),
    spec("dbsize", 1, Read(keyspace::dbsize, Keys::None)),
    spec("flushdb", -1, Write(keyspace::flush, Keys::None)),
    spec("flushall", -1, Write(keyspace::flush, Keys::None)),
    spec("multi", 1, Multi),
    spec("exec", 1, Exec),
    spec("discard", 1, Discard),
    spec("watch", -2, Watch),
    spec("unwatch", 1, Unwatch),
    spec("ping", -1, Local(peer::ping)),
    spec("echo", 2, Local(peer::ping)),
    spec("select", 2, Local(peer::select)),
    spec("client", -2, Local(peer::client)),
    spec("info", -1, Local(server::info)),
    spec("config", -2, Local(server::config)),
    spec("command", -1, Local(server::command)),
    spec("hello", -1, Greeting(peer::hello)),
    spec("auth", -2, Greeting(peer::auth)),
    spec("quit", -1, Quit(peer::quit)),
];

impl Spec {
    #[inline]
    pub fn named(name: &[u8]) -> Option<&'static Self> {
        COMMANDS.iter().find(|spec| name.eq_ignore_ascii_case(spec.name.as_bytes()))
    }

    /// Checks the number of arguments, and then that the client may give this command.
    #[inline]
    pub fn admit(&self, arguments: Arguments<'_>, peer: &Peer) -> Answered {
        let (words, wanted) = (arguments.len() + 1, usize::from(self.arity.unsigned_abs()));
        if words < wanted || (words > wanted && self.arity > 0) {
            Err(Rejection::arity(self.name))
        } else if peer.is_authenticated || matches!(self.handler, Greeting(_) | Quit(_)) {
            Ok(())
        } else {
            Err(Rejection::NO_AUTH)
        }
    }
}
