//! What holds for the transports over datagrams alone.

use std::net::UdpSocket;

use recipe_net::{EventLoop, Port, Transport};

use crate::hosts::{self, Host};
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
    let (id, stranger) =
        (node.connect(&echo.address), UdpSocket::bind((hosts::own_ip(), 0)).unwrap());
    for seed in 0..16 {
        stranger.send_to(&pattern(seed, 1 + 80 * usize::from(seed)), &address).unwrap();
    }
    while node.party.links.refused_datagrams() < 16 {
        node.assert_echo(id, b"still here");
    }
}

fn dropping_the_loop_frees_its_port(transport: Transport) {
    let host = Host::new(transport);
    let (mut node, address) = Node::listening_at(&host, &host.free_address());
    node.step();
    let rival = host.run(|| host.builder().listen(host.bind(&address)?).build());
    let error = rival.unwrap_err().to_string();
    assert!(error.contains("the port is in use") || error.contains("a free device"), "{error}");
    drop(node);
    let (mut node, echo) = (Node::listening_at(&host, &address).0, Echo::start(Transport::Udp));
    let id = node.connect(&echo.address);
    node.assert_echo(id, b"hello");
}

fn port_for_streams_is_refused(transport: Transport) {
    let port = Port::bind(Transport::Tcp, "127.0.0.1:0").unwrap();
    let error = EventLoop::builder().transport(transport).listen(port).build().unwrap_err();
    assert!(error.to_string().contains("another kind"), "{error}");
}
