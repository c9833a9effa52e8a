//! An address says how its party is reached: `udp://HOST:PORT` by datagrams, `HOST:PORT` by TCP.

use recipe_shield::UDP_SCHEME;

use crate::{Error, Transport};

impl Transport {
    /// What `Auto` means in a cluster with this address.
    pub fn of(address: &str) -> Self {
        if address.starts_with(UDP_SCHEME) { Self::Udp } else { Self::Auto }
    }

    /// The transport for a cluster with this address. Only `Auto` gives way to another.
    pub fn at(self, address: &str) -> Result<Self, Error> {
        match self {
            Self::Auto => Ok(Self::of(address)),
            _ if self.uses_datagrams() == Self::of(address).uses_datagrams() => Ok(self),
            _ => Err(Error::WrongScheme { transport: self, address: address.to_owned() }),
        }
    }
}

/// The address without its scheme.
pub fn host_port(address: &str) -> &str {
    address.strip_prefix(UDP_SCHEME).unwrap_or(address)
}
