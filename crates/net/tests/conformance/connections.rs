//! How connections begin and end.

use std::net::{SocketAddr, SocketAddrV4};
use std::thread;

use recipe_net::Transport;
use recipe_shield::{LinkError, LinkId};
use socket2::{Domain, Socket, Type};

use crate::hosts;
use crate::node::{Echo, Node, Recorder, pattern};

crate::conformance!(
    failed_dial_hangs_up_only_its_link,
    host_names_are_resolved,
    via_redirects_a_dial,
    close_by_the_dialer_reaches_the_listener,
    last_message_arrives_before_the_listener_hangs_up,
    hundreds_of_connections_are_served_at_once,
    fresh_party_takes_over_after_disconnect_all,
);

fn failed_dial_hangs_up_only_its_link(transport: Transport) {
    // Bound but not listening, so that no other test can take the port.
    let kind = if transport.uses_datagrams() { Type::DGRAM } else { Type::STREAM };
    let deaf = Socket::new(Domain::IPV4, kind, None).unwrap();
    deaf.bind(&SocketAddr::from((hosts::own_ip(), 0)).into()).unwrap();
    if transport.uses_datagrams() {
        deaf.connect(&deaf.local_addr().unwrap()).unwrap();
    }
    let refusing = deaf.local_addr().unwrap().as_socket().unwrap().to_string();
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let good = node.connect(&echo.address);
    for address in [refusing.as_str(), "no port", ""] {
        let id = node.dial(address);
        node.until(|party| !party.down.is_empty());
        assert_eq!(std::mem::take(&mut node.party.down), [(id, LinkError::Disconnected)]);
    }
    node.assert_echo(good, b"still here");
}

fn host_names_are_resolved(transport: Transport) {
    // More names than are looked up at a time, each dialled twice.
    let echoes: Vec<_> = (0..12).map(|_| Echo::start(transport)).collect();
    let mut node = Node::dialing(transport);
    for echo in echoes.iter().chain(&echoes) {
        let address: SocketAddrV4 = echo.address.parse().unwrap();
        // Only the resolver takes an address that is one number, and it asks nobody about it.
        let number = address.ip().to_bits().to_string();
        let name = if address.ip().is_loopback() { "localhost" } else { &number };
        node.dial(&format!("{name}:{}", address.port()));
    }
    node.until(|party| party.up.len() + party.down.len() == 2 * echoes.len());
    assert_eq!(node.party.down, []);
}

fn via_redirects_a_dial(transport: Transport) {
    let echo = Echo::start(transport);
    let mut node =
        Node::dialing_with(transport, |it| it.via("127.0.0.1:1".into(), echo.address.clone()));
    let id = node.connect("127.0.0.1:1");
    node.assert_echo(id, b"hello");
}

fn close_by_the_dialer_reaches_the_listener(transport: Transport) {
    let (mut listener, address) = Node::listening(transport);
    let listener = thread::spawn(move || {
        listener.party.echoes = true;
        listener.until(|party| !party.down.is_empty());
        listener.party.down
    });
    let mut node = Node::dialing(transport);
    let id = node.connect(&address);
    node.assert_echo(id, b"hello");
    node.party.links.close(id);
    node.step();
    assert_eq!(listener.join().unwrap(), [(LinkId(1), LinkError::Disconnected)]);
}

fn last_message_arrives_before_the_listener_hangs_up(transport: Transport) {
    let (mut listener, address) = Node::listening(transport);
    let listener = thread::spawn(move || {
        let say_goodbye = |party: &mut Recorder| party.up.pop().map(|id| party.send(id, b"bye"));
        listener.event_loop.run_until(&mut listener.party, say_goodbye).unwrap();
    });
    let mut node = Node::dialing(transport);
    let id = node.connect(&address);
    listener.join().unwrap();
    node.until(|party| {
        assert!(party.down.is_empty() || !party.messages.is_empty());
        !party.down.is_empty()
    });
    assert_eq!(node.party.messages, [(id, b"bye".to_vec())]);
    assert_eq!(node.party.down, [(id, LinkError::Disconnected)]);
}

fn hundreds_of_connections_are_served_at_once(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    // In waves, because a party sheds strangers when it has too many at once.
    for wave in 1..=3 {
        for _ in 0..100 {
            node.dial(&echo.address);
        }
        node.until(|party| party.up.len() == wave * 100);
    }
    let message = |id: LinkId| pattern(id.0 as u8, 50_000 + id.0 as usize);
    for id in node.party.up.clone() {
        node.party.send(id, &message(id));
    }
    node.until(|party| party.messages.len() == party.up.len());
    assert!(node.party.messages.iter().all(|(id, echoed)| *echoed == message(*id)));
}

fn fresh_party_takes_over_after_disconnect_all(transport: Transport) {
    let (mut listener, address) = Node::listening(transport);
    let listener = thread::spawn(move || {
        listener.until(|party| !party.messages.is_empty());
        listener.event_loop.disconnect_all();
        listener.party = Recorder { echoes: true, ..Recorder::new() };
        listener.until(|party| !party.down.is_empty());
        listener.party
    });
    let mut node = Node::dialing(transport);
    let old = node.connect(&address);
    // So many that some are still on their way when the party changes.
    (0..100_000).for_each(|_| node.party.send(old, b"for the old party"));
    node.until(|party| !party.down.is_empty());
    let new = node.connect(&address);
    node.assert_echo(new, b"for the new party");
    drop(node);
    let party = listener.join().unwrap();
    assert_eq!(party.up, [LinkId(1)]);
    assert_eq!(party.down, [(LinkId(1), LinkError::Disconnected)]);
}
