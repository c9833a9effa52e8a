//! What holds for the transports over datagrams alone.

use std::net::UdpSocket;

use recipe_net::{EventLoop, Port, Transport};

use crate::node::{Echo, Node, pattern};

crate::over_datagrams!(
    talks_with_a_party_on_udp,
    garbage_is_counted_and_costs_no_link,
    dropping_the_loop_frees_its_port,
    port_for_streams_is_refused,
);

fn talks_with_a_party_on_udp(transport: Transport) {
    let (echo, mut node) = (Echo::start(Transport::Udp), Node::dialing(transport));
    assert_eq!(node.event_loop.transport(), transport);
    let id = node.connect(&echo.address);
    node.assert_echo(id, b"hello");
}

fn garbage_is_counted_and_costs_no_link(transport: Transport) {
    let (echo, (mut node, address)) = (Echo::start(transport), Node::listening(transport));
    let (id, stranger) = (node.connect(&echo.address), UdpSocket::bind("127.0.0.1:0").unwrap());
    for seed in 0..16 {
        stranger.send_to(&pattern(seed, 1 + 80 * usize::from(seed)), &address).unwrap();
    }
    while node.party.links.refused_datagrams() < 16 {
        node.assert_echo(id, b"still here");
    }
}

fn dropping_the_loop_frees_its_port(transport: Transport) {
    let (mut node, address) = Node::listening(transport);
    node.step();
    let error = Port::bind(transport, &address).unwrap_err().to_string();
    assert!(error.contains("the port is in use"), "{error}");
    drop(node);
    Port::bind(transport, &address).unwrap();
}

fn port_for_streams_is_refused(transport: Transport) {
    let port = Port::bind(Transport::Tcp, "127.0.0.1:0").unwrap();
    let error = EventLoop::builder().transport(transport).listen(port).build().unwrap_err();
    assert!(error.to_string().contains("another kind"), "{error}");
}
