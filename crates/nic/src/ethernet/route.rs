//! Which neighbour a datagram goes to first.

use std::net::Ipv4Addr;

/// How to reach a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    network: Ipv4Addr,
    mask: Ipv4Addr,
    way: Way,
}

/// Where a network lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// Its hosts are neighbours.
    Direct,
    /// Behind this neighbour.
    Gateway(Ipv4Addr),
    /// Behind another interface.
    Elsewhere,
}

impl Route {
    /// The way to the addresses that share `prefix_bits` with `network`.
    pub fn new(network: Ipv4Addr, prefix_bits: u8, way: Way) -> Self {
        let mask = Ipv4Addr::from_bits(!u32::MAX.unbounded_shr(prefix_bits.into()));
        Self { network: network & mask, mask, way }
    }
}

/// Follows the narrowest route that fits, and the first among equals.
pub fn next_hop(routes: &[Route], ip: Ipv4Addr) -> Option<Ipv4Addr> {
    let fitting = routes.iter().filter(|route| ip & route.mask == route.network);
    match fitting.min_by_key(|route| !route.mask)?.way {
        Way::Direct => Some(ip),
        Way::Gateway(gateway) => Some(gateway),
        Way::Elsewhere => None,
    }
}
