//! Commands about the connection itself.

use std::rc::Rc;

use super::{Answered, Rejection, integer};
use crate::resp::{Arguments, Output};
use crate::shared::Shared;

/// The release of Redis whose replies the gateway gives. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "7.0.15";
const NAME_BYTES_MAX: usize = 1024;

/// What the gateway knows of a client.
pub struct Peer {
    pub shared: Rc<Shared>,
    id: u64,
    name: String,
    pub is_authenticated: bool,
    pub has_quit: bool,
}

impl Peer {
    pub fn new(shared: Rc<Shared>, id: u64) -> Self {
        let is_authenticated = shared.access.password.is_none();
        Self { shared, id, name: String::new(), is_authenticated, has_quit: false }
    }

    fn authenticate(&mut self, user: &[u8], guess: &[u8]) -> Answered {
        let password = self.shared.access.password.as_ref();
        if user != b"default" || password.is_some_and(|password| !password.is(guess)) {
            tracing::debug!(connection = self.id, "wrong password");
            return Err(Rejection::new(
                "WRONGPASS invalid username-password pair or user is disabled.",
            ));
        }
        self.is_authenticated = true;
        Ok(())
    }

    fn rename(&mut self, name: &[u8]) -> Answered {
        if name.len() > NAME_BYTES_MAX {
            return Err(Rejection::err(format_args!("a name has at most {NAME_BYTES_MAX} bytes")));
        }
        if !name.iter().all(u8::is_ascii_graphic) {
            let why = "ERR Client names cannot contain spaces, newlines or special characters.";
            return Err(Rejection::new(why));
        }
        self.name = String::from_utf8_lossy(name).into_owned();
        Ok(())
    }
}

pub fn auth(mut arguments: Arguments<'_>, peer: &mut Peer, out: &mut Output) -> Answered {
    match arguments.len() {
        1 if peer.shared.access.password.is_none() => Err(Rejection::new(
            "ERR AUTH <password> called without any password configured for the default user. Are \
             you sure your configuration is correct?",
        )),
        1 => peer.authenticate(b"default", arguments.word()),
        2 => peer.authenticate(arguments.word(), arguments.word()),
        _ => Err(Rejection::SYNTAX),
    }
    .map(|()| out.status("OK"))
}

pub fn hello(mut arguments: Arguments<'_>, peer: &mut Peer, out: &mut Output) -> Answered {
    let is_resp3 = match arguments.next().map(integer) {
        None => out.is_resp3,
        Some(Ok(version @ (2 | 3))) => version == 3,
        Some(Ok(_)) => return Err(Rejection::new("NOPROTO unsupported protocol version")),
        Some(Err(_)) => {
            return Err(Rejection::new("ERR Protocol version is not an integer or out of range"));
        }
    };
    take_hello_options(arguments, peer)?;
    out.is_resp3 = is_resp3;
    out.map(7);
    ["server", "redis", "version", REDIS_VERSION, "proto"].iter().for_each(|word| out.bulk(word));
    out.integer(version(out));
    out.bulk("id");
    out.integer(peer.id);
    ["mode", "standalone", "role", "master", "modules"].iter().for_each(|word| out.bulk(word));
    out.array(0);
    Ok(())
}

fn take_hello_options(mut options: Arguments<'_>, peer: &mut Peer) -> Answered {
    let mut name = None;
    while let Some(option) = options.next() {
        if option.eq_ignore_ascii_case(b"AUTH") && options.len() >= 2 {
            peer.authenticate(options.word(), options.word())?;
        } else if option.eq_ignore_ascii_case(b"SETNAME") && options.len() >= 1 {
            name = options.next();
        } else {
            let option = Rejection::quote(option);
            return Err(Rejection::err(format_args!("Syntax error in HELLO option '{option}'")));
        }
    }
    if !peer.is_authenticated {
        return Err(Rejection::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO \
             AUTH <user> <pass> option can be used to authenticate the client and select the RESP \
             protocol version at the same time",
        ));
    }
    name.map_or(Ok(()), |name| peer.rename(name))
}

fn version(out: &Output) -> u8 {
    if out.is_resp3 { 3 } else { 2 }
}

pub fn client(mut arguments: Arguments<'_>, peer: &mut Peer, out: &mut Output) -> Answered {
    let given = arguments.peek();
    match (arguments.keyword(&mut [0; _]).unwrap_or_default(), arguments.len()) {
        (b"ID", 0) => out.integer(peer.id),
        (b"GETNAME", 0) if peer.name.is_empty() => out.null(),
        (b"GETNAME", 0) => out.bulk(&peer.name),
        (b"SETNAME", 1) => peer.rename(arguments.word()).map(|()| out.status("OK"))?,
        (b"SETINFO", 2) => out.status("OK"),
        (b"INFO", 0) => {
            let (id, name, version) = (peer.id, &peer.name, version(out));
            out.verbatim(&format!("id={id} name={name} db=0 user=default resp={version}\n"));
        }
        (b"ID" | b"GETNAME" | b"SETNAME" | b"SETINFO" | b"INFO", _) => {
            let subcommand = Rejection::quote(given).to_lowercase();
            return Err(Rejection::arity(&format!("client|{subcommand}")));
        }
        _ => {
            let known = "CLIENT ID, GETNAME, SETNAME, SETINFO and INFO";
            return Err(Rejection::unknown_subcommand(given, known));
        }
    }
    Ok(())
}

/// `PING` and `ECHO`.
pub fn ping(mut arguments: Arguments<'_>, _: &mut Peer, out: &mut Output) -> Answered {
    match arguments.len() {
        0 => out.status("PONG"),
        1 => out.bulk(arguments.word()),
        _ => return Err(Rejection::arity("ping")),
    }
    Ok(())
}

pub fn select(mut arguments: Arguments<'_>, _: &mut Peer, out: &mut Output) -> Answered {
    match i32::try_from(integer(arguments.word())?) {
        Ok(0) => out.status("OK"),
        Ok(_) => return Err(Rejection::new("ERR DB index is out of range")),
        Err(_) => {
            let why = "ERR value is out of range, value must between -2147483648 and 2147483647";
            return Err(Rejection::new(why));
        }
    }
    Ok(())
}

pub fn quit(_: Arguments<'_>, peer: &mut Peer, out: &mut Output) -> Answered {
    peer.has_quit = true;
    out.status("OK");
    Ok(())
}
