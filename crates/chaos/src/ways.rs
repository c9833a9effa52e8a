//! The paths that frames take through a cluster's relays. Seats are numbered from 0.

use recipe_local::Direction::{self, Inward, Outward};
use recipe_local::{Cluster, Relay};

/// One direction of one relay.
pub type Way<'a> = (&'a Relay, Direction);

/// Whether frames go to a seat or come from it.
#[derive(Clone, Copy)]
pub enum Flow {
    To,
    From,
}

/// The ways between `seat` and each of `peers`. Either end may have dialled their link.
pub fn of_peers<'a>(
    cluster: &'a Cluster,
    flow: Flow,
    seat: usize,
    peers: &[usize],
) -> Vec<Way<'a>> {
    let both = |&peer: &usize| {
        let (from, to) = match flow {
            Flow::To => (peer, seat),
            Flow::From => (seat, peer),
        };
        [(cluster.peer_relay(from, to), Inward), (cluster.peer_relay(to, from), Outward)]
    };
    peers.iter().flat_map(both).filter_map(|(relay, way)| Some((relay?, way))).collect()
}

/// The ways between `seat` and every peer and client.
pub fn of_everyone(cluster: &Cluster, flow: Flow, seat: usize) -> Vec<Way<'_>> {
    let peers: Vec<_> = (0..cluster.replicas().len()).collect();
    let direction = match flow {
        Flow::To => Inward,
        Flow::From => Outward,
    };
    let mut ways = of_peers(cluster, flow, seat, &peers);
    ways.extend(cluster.client_relay(seat).map(|relay| (relay, direction)));
    ways
}

/// The ways in both directions between two groups of seats.
pub fn across<'a>(cluster: &'a Cluster, left: &[usize], right: &[usize]) -> Vec<Way<'a>> {
    let both = |&seat: &usize| [Flow::To, Flow::From].map(|flow| (flow, seat));
    left.iter()
        .flat_map(both)
        .flat_map(|(flow, seat)| of_peers(cluster, flow, seat, right))
        .collect()
}
