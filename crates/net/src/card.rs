//! The settings of a network card that is driven from user space.

use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::{Error, Transport};

/// Which card the `xdp` or `dpdk` transport takes, and how.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Card {
    /// The kernel's name for it under `xdp`, and DPDK's under `dpdk`.
    pub interface: Option<String>,
    /// The queue that `xdp` takes.
    pub queue: u16,
    /// What `dpdk` starts its Environment Abstraction Layer with.
    pub eal_arguments: Vec<String>,
    /// The router of `dpdk`, which without one takes every address to be a neighbour's.
    pub router: Option<Router>,
}

impl Card {
    /// Refuses a setting that `transport` would ignore.
    pub fn check(&self, transport: Transport) -> Result<(), Error> {
        let (is_xdp, is_dpdk) = (transport == Transport::Xdp, transport == Transport::Dpdk);
        let settings = [
            ("interface", "xdp and dpdk", self.interface.is_some() && !is_xdp && !is_dpdk),
            ("queue", "xdp", self.queue != 0 && !is_xdp),
            ("eal", "dpdk", !self.eal_arguments.is_empty() && !is_dpdk),
            ("router", "dpdk", self.router.is_some() && !is_dpdk),
        ];
        match settings.into_iter().find(|&(_, _, is_idle)| is_idle) {
            Some((setting, users, _)) => Err(Error::IdleSetting { setting, users, transport }),
            None => Ok(()),
        }
    }
}

/// A router and the size of the network that it is on, spelt `10.0.0.254/24`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Router {
    /// The router.
    pub ip: Ipv4Addr,
    /// How many bits its neighbours' addresses share.
    pub prefix_bits: u8,
}

impl FromStr for Router {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = |(ip, bits): (&str, &str)| {
            let prefix_bits = bits.parse().ok().filter(|&bits| bits <= 32)?;
            Some(Self { ip: ip.parse().ok()?, prefix_bits })
        };
        text.split_once('/').and_then(parse).ok_or_else(|| Error::Router(text.to_owned()))
    }
}
