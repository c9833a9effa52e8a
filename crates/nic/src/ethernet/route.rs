//! Which neighbour a datagram goes to first.

use std::net::Ipv4Addr;

/// How to reach a network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    network: Ipv4Addr,
    mask: Ipv4Addr,
    gateway: Option<Ipv4Addr>,
}

impl Route {
    /// The addresses that share `prefix_bits` with `network` lie behind `gateway`, or else are
    /// neighbours.
    pub fn new(network: Ipv4Addr, prefix_bits: u8, gateway: Option<Ipv4Addr>) -> Self {
        let mask = Ipv4Addr::from_bits(!u32::MAX.unbounded_shr(prefix_bits.into()));
        Self { network: network & mask, mask, gateway }
    }
}

/// Follows the narrowest route that fits, and the first among equals.
pub fn next_hop(routes: &[Route], ip: Ipv4Addr) -> Option<Ipv4Addr> {
    let fitting = routes.iter().filter(|route| ip & route.mask == route.network);
    fitting.min_by_key(|route| !route.mask).map(|route| route.gateway.unwrap_or(ip))
}
