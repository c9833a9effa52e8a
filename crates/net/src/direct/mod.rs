//! The transports that put UDP on the wire themselves: `xdp` and `dpdk`.

#[cfg(feature = "dpdk")]
mod dpdk;
mod wire;
mod xdp;

use std::net::{SocketAddr, SocketAddrV4};

#[cfg(feature = "dpdk")]
pub use dpdk::Dpdk;
pub use xdp::Xdp;

use crate::{Error, Transport};

/// The address, if frames from it can be put on a wire.
fn on_wire(transport: Transport, address: SocketAddr) -> Result<SocketAddrV4, Error> {
    match address {
        SocketAddr::V4(address) if !address.ip().is_loopback() => Ok(address),
        _ => Err(Error::Needs(transport, "an IPv4 address that is not loopback's")),
    }
}
