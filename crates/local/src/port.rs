use std::io;
use std::net::{Ipv4Addr, TcpListener, UdpSocket};
use std::ops::Range;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::thread::sleep;
use std::time::{Duration, Instant};

use recipe_shield::Entropy;
use recipe_trust::Address;

/// Below Linux's ephemeral range, so that no outgoing connection takes a restarting replica's port.
const PORTS: Range<u64> = 12_000..32_000;
const RECLAIM_PATIENCE: Duration = Duration::from_secs(2);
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
            Self::claim_at(number, shards)
        };
        (1..ATTEMPTS).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
    }

    /// Like [`Port::claim_run`], at the port of `former` if that is free or soon will be: the last
    /// cluster's processes may still be ending.
    pub(crate) fn reclaim(former: &Address, shards: usize) -> io::Result<Self> {
        let deadline = Instant::now() + RECLAIM_PATIENCE;
        let number = former.as_str().rsplit(':').next().and_then(|port| port.parse().ok());
        loop {
            match number.map(|number| Self::claim_at(number, shards)) {
                Some(Ok(port)) => return Ok(port),
                Some(Err(_)) if Instant::now() < deadline => sleep(RECLAIM_PATIENCE / 200),
                _ => return Self::claim_run(shards),
            }
        }
    }

    fn claim_at(number: u16, shards: usize) -> io::Result<Self> {
        let claims = (number..=u16::MAX).take(shards).map(lock).collect::<io::Result<_>>()?;
        Ok(Self { number, _claims: claims })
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
    UdpSocket::bind((Ipv4Addr::LOCALHOST, port))?;
    Ok(claim)
}
