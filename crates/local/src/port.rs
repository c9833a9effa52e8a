use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::ops::Range;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use recipe_shield::Entropy;
use recipe_trust::Address;

/// Below Linux's ephemeral range, so that no outgoing connection takes a restarting replica's port.
const PORTS: Range<u64> = 12_000..32_000;
const ATTEMPTS: usize = 1000;

/// A loopback port that was free, and that no other `Port` on this machine gets meanwhile.
#[derive(Debug)]
pub struct Port {
    number: u16,
    /// An abstract socket is a lock that needs no file and ends with its process.
    _claims: Vec<UnixDatagram>,
}

impl Port {
    /// Picks a port at random. It is left unbound.
    pub fn claim() -> io::Result<Self> {
        Self::claim_run(1)
    }

    /// Like [`Port::claim`], with the ports after it that this many `shards` need.
    pub fn claim_run(shards: usize) -> io::Result<Self> {
        let mut entropy = Entropy::from_system();
        let mut attempt = || {
            let number = (PORTS.start + entropy.number() % (PORTS.end - PORTS.start)) as u16;
            let claims = (number..).take(shards).map(lock).collect::<io::Result<_>>()?;
            Ok(Self { number, _claims: claims })
        };
        (1..ATTEMPTS).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
    }

    /// The port on `127.0.0.1`.
    pub fn address(&self) -> Address {
        format!("{}:{}", Ipv4Addr::LOCALHOST, self.number).parse().expect("it is HOST:PORT")
    }
}

fn lock(port: u16) -> io::Result<UnixDatagram> {
    let name = SocketAddr::from_abstract_name(format!("recipe-port-{port}"))?;
    let claim = UnixDatagram::bind_addr(&name)?;
    TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    Ok(claim)
}
