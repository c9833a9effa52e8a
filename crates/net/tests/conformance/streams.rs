//! What holds for the transports that take TCP connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;

use recipe_net::Transport;

use crate::node::{Echo, Node, pattern};

crate::over_streams!(
    serves_a_party_on_tcp,
    garbage_costs_only_its_link,
    dropping_the_loop_frees_its_port_and_ends_its_connections,
    flood_of_connections_is_spread_over_turns,
);

fn serves_a_party_on_tcp(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(Transport::Tcp));
    assert_eq!(Node::dialing(transport).event_loop.transport(), transport);
    let id = node.connect(&echo.address);
    node.assert_echo(id, b"hello");
}

fn garbage_costs_only_its_link(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let id = node.connect(&echo.address);
    let mut silent = TcpStream::connect(&echo.address).unwrap();
    silent.write_all(b"R").unwrap();
    let (flood, garbage) = (TcpStream::connect(&echo.address).unwrap(), pattern(1, 1 << 20));
    thread::scope(|scope| {
        scope.spawn(|| while (&flood).write_all(&garbage).is_ok() {});
        // A close behind a full window sends no reset, so only reading is sure to see it.
        let _end_or_reset = (&flood).read_to_end(&mut Vec::new());
        let _unless_reset = flood.shutdown(Shutdown::Both);
    });
    node.assert_echo(id, b"still here");
}

fn dropping_the_loop_frees_its_port_and_ends_its_connections(transport: Transport) {
    let (mut node, address) = Node::listening(transport);
    node.step();
    let mut other_end = TcpStream::connect(&address).unwrap();
    node.step();
    other_end.write_all(b"R").unwrap();
    node.step();
    drop(node);
    recipe_net::listen(&address).unwrap();
    other_end.read_to_end(&mut Vec::new()).unwrap();
}

fn flood_of_connections_is_spread_over_turns(transport: Transport) {
    let (mut node, address) = Node::listening(transport);
    (0..200).for_each(|_| drop(TcpStream::connect(&address).unwrap()));
    node.until(|party| party.down.len() == 200);
    assert!(node.party.turns > 4);
}
