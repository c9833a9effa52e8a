//! A transport that cannot run says what it needs, and no other takes its place.

use recipe_net::{Card, EventLoop, Port, Router, Transport};

fn refusal(transport: Transport, card: Card) -> String {
    let port = Port::bind(transport, "127.0.0.1:0").unwrap();
    let builder = EventLoop::builder().transport(transport).card(card).listen(port);
    let error = builder.build().unwrap_err().to_string();
    assert_eq!(error.lines().count(), 1);
    error
}

fn named(interface: &str) -> Card {
    Card { interface: Some(interface.into()), ..Card::default() }
}

#[test]
fn missing_device_or_feature_is_named() {
    let dpdk = if cfg!(feature = "dpdk") { "needs an address" } else { "--features dpdk" };
    let rdma = if cfg!(feature = "rdma") { "RDMA" } else { "--features rdma" };
    for (transport, card, need) in [
        (Transport::Xdp, Card::default(), "needs an interface"),
        (Transport::Xdp, named("absent0"), "needs an Ethernet interface"),
        (Transport::Dpdk, Card::default(), dpdk),
        (Transport::Rdma, Card::default(), rdma),
    ] {
        let error = refusal(transport, card);
        assert!(error.contains(need), "{error}");
    }
}

#[test]
fn setting_that_the_transport_would_ignore_is_refused() {
    let router = Some("192.0.2.254/24".parse().unwrap());
    for (transport, card, setting) in [
        (Transport::Udp, named("absent0"), "interface"),
        (Transport::Dpdk, Card { queue: 1, ..Card::default() }, "queue"),
        (Transport::Xdp, Card { eal_arguments: vec!["-v".into()], ..Card::default() }, "eal"),
        (Transport::Xdp, Card { router, ..Card::default() }, "router"),
    ] {
        assert!(refusal(transport, card).starts_with(&format!("the {setting} setting is for")));
    }
}

#[test]
fn gateway_is_an_address_and_a_prefix_length() {
    let expected = Router { ip: [192, 0, 2, 254].into(), prefix_bits: 24 };
    assert_eq!("192.0.2.254/24".parse::<Router>().unwrap(), expected);
    for bad in ["192.0.2.254", "192.0.2.254/33", "router/24", "::1/24", ""] {
        assert!(bad.parse::<Router>().is_err());
    }
}
