//! What clients and tools ask about the server before they begin.

use super::peer::REDIS_VERSION;
use super::table::{COMMANDS, Keys};
use super::{Answered, Handler, Peer, Rejection, Spec};
use crate::glob;
use crate::resp::{Arguments, Output};

/// They describe the gateway, which stores nothing itself.
const PARAMETERS: [(&str, &str); 6] = [
    ("appendonly", "no"),
    ("databases", "1"),
    ("maxmemory", "0"),
    ("maxmemory-policy", "noeviction"),
    ("save", ""),
    ("timeout", "0"),
];

pub fn info(wanted: Arguments<'_>, peer: &mut Peer, out: &mut Output) -> Answered {
    let server = format!(
        "redis_version:{REDIS_VERSION}\r\nrecipe_version:{}\r\nrecipe_shards:{}\r\n\
         redis_mode:standalone\r\nprocess_id:{}\r\nuptime_in_seconds:{}",
        env!("CARGO_PKG_VERSION"),
        peer.shared.hub.shards(),
        std::process::id(),
        peer.shared.started.elapsed().as_secs(),
    );
    let clients = format!("connected_clients:{}", peer.shared.connections.get());
    let sections = [
        ("Server", server.as_str()),
        ("Clients", &clients),
        ("Persistence", "loading:0"),
        ("Replication", "role:master"),
        ("Cluster", "cluster_enabled:0"),
    ];
    let names = |name: &str| { wanted }.any(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let wants_all = wanted.len() == 0 || ["all", "default", "everything"].into_iter().any(names);
    let shown = sections.iter().filter(|(title, _)| wants_all || names(title));
    let shown: Vec<_> = shown.map(|(title, lines)| format!("# {title}\r\n{lines}\r\n")).collect();
    out.verbatim(&shown.join("\r\n"));
    Ok(())
}

pub fn config(mut arguments: Arguments<'_>, _: &mut Peer, out: &mut Output) -> Answered {
    let subcommand = arguments.word();
    if !subcommand.eq_ignore_ascii_case(b"GET") {
        return Err(Rejection::unknown_subcommand(subcommand, "CONFIG GET"));
    }
    if arguments.len() == 0 {
        return Err(Rejection::arity("config|get"));
    }
    let is_wanted = |name: &str| {
        { arguments }.any(|pattern| glob::matches(&pattern.to_ascii_lowercase(), name.as_bytes()))
    };
    let found: Vec<_> = PARAMETERS.iter().filter(|(name, _)| is_wanted(name)).collect();
    out.map(found.len());
    found.iter().flat_map(|(name, value)| [name, value]).for_each(|word| out.bulk(word));
    Ok(())
}

pub fn command(mut arguments: Arguments<'_>, _: &mut Peer, out: &mut Output) -> Answered {
    let given = arguments.peek();
    match (arguments.keyword(&mut [0; _]), arguments.len()) {
        (None | Some(b"INFO"), 0) => {
            out.array(COMMANDS.len());
            COMMANDS.iter().for_each(|spec| describe(spec, out));
        }
        (Some(b"INFO"), names) if names > COMMANDS.len() => return Err(Rejection::SYNTAX),
        (Some(b"INFO"), names) => {
            out.array(names);
            for name in arguments {
                match Spec::named(name) {
                    Some(spec) => describe(spec, out),
                    None => out.null(),
                }
            }
        }
        (Some(b"COUNT"), 0) => out.integer(COMMANDS.len()),
        (Some(b"LIST"), 0) => out.bulks(&COMMANDS.iter().map(|spec| spec.name).collect::<Vec<_>>()),
        (Some(b"DOCS"), _) => out.map(0),
        _ => {
            return Err(Rejection::unknown_subcommand(given, "COMMAND COUNT, DOCS, INFO and LIST"));
        }
    }
    Ok(())
}

/// The name, arity, flags and positions of keys, and four lists that the gateway leaves empty.
fn describe(spec: &Spec, out: &mut Output) {
    let (flag, keys) = match spec.handler {
        Handler::Read(_, keys) => ("readonly", keys),
        Handler::Write(_, keys) => ("write", keys),
        Handler::Watch => ("fast", Keys::All),
        _ => ("fast", Keys::None),
    };
    let first_last_and_step = match keys {
        Keys::None => [0, 0, 0],
        Keys::First => [1, 1, 1],
        Keys::All => [1, -1, 1],
        Keys::Alternate => [1, -1, 2],
    };
    out.array(10);
    out.bulk(spec.name);
    out.integer(spec.arity);
    out.array(1);
    out.status(flag);
    first_last_and_step.into_iter().for_each(|number| out.integer(number));
    (0..4).for_each(|_| out.array(0));
}
