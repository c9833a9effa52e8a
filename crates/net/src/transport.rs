//! The choice of transport, and its spelling.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// How bytes reach the network. Parties can talk if both use TCP, or both UDP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// `Uring` where it works, and otherwise `Tcp`; but `Udp` on a datagram port.
    #[default]
    Auto,
    /// TCP through io_uring: one system call per turn.
    Uring,
    /// TCP through epoll, using only calls that Gramine has.
    Tcp,
    /// UDP through the kernel, with batched calls and segmentation offload.
    Udp,
    /// UDP through AF_XDP rings, on one queue of a [`Card`](crate::Card).
    Xdp,
    /// UDP through DPDK, on a whole [`Card`](crate::Card). It needs the `dpdk` feature.
    Dpdk,
    /// RDMA, and TCP for those who dial with it. It needs the `rdma` feature.
    Rdma,
}

impl Transport {
    const ALL: [Self; 7] =
        [Self::Auto, Self::Uring, Self::Tcp, Self::Udp, Self::Xdp, Self::Dpdk, Self::Rdma];

    /// Whether its links run over datagrams rather than streams.
    pub fn uses_datagrams(self) -> bool {
        matches!(self, Self::Udp | Self::Xdp | Self::Dpdk)
    }

    /// The same, if it can carry a cluster on loopback.
    pub fn on_loopback(self) -> Result<Self, Error> {
        match self {
            Self::Xdp | Self::Dpdk | Self::Rdma => Err(Error::Needs(
                self,
                "a network card, and a local cluster is on loopback; start each seat with \
                 \"recipe node\"",
            )),
            _ => Ok(self),
        }
    }

    pub(crate) fn choices() -> String {
        Self::ALL.map(Self::name).join(", ")
    }

    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Uring => "uring",
            Self::Tcp => "tcp",
            Self::Udp => "udp",
            Self::Xdp => "xdp",
            Self::Dpdk => "dpdk",
            Self::Rdma => "rdma",
        }
    }
}

impl FromStr for Transport {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let known = Self::ALL.into_iter().find(|transport| transport.name() == name);
        known.ok_or_else(|| Error::UnknownTransport(name.to_owned()))
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
