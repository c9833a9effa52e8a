//! What the kernel knows about a network interface.

#![allow(unsafe_code)]

use std::io::{self, Read};
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::{fs, mem};

use socket2::{Domain, Socket, Type};

use crate::error::check;
use crate::{Error, Mac, Route, Way};

/// An Ethernet interface in the calling thread's network namespace.
#[derive(Debug)]
pub struct Interface {
    pub(super) name: String,
    pub(super) index: u32,
    pub(super) mac: Mac,
    mtu: usize,
}

impl Interface {
    /// Looks the name up.
    pub fn find(name: &str) -> Result<Self, Error> {
        let find = || {
            let index = u32::from_ne_bytes(field(&query(name, libc::SIOCGIFINDEX)?, 0));
            let hardware = query(name, libc::SIOCGIFHWADDR)?;
            if u16::from_ne_bytes(field(&hardware, 0)) != libc::ARPHRD_ETHER {
                return Err(io::Error::other("it is not Ethernet"));
            }
            let mtu = u32::from_ne_bytes(field(&query(name, libc::SIOCGIFMTU)?, 0)) as usize;
            Ok(Self { name: name.to_owned(), index, mac: field(&hardware, 2), mtu })
        };
        let need = "an Ethernet interface that \"ip link\" lists";
        find().map_err(|cause| Error::new(format!("use interface {name:?}"), cause, need))
    }

    /// The longest IP packet that it carries.
    pub fn mtu(&self) -> usize {
        self.mtu
    }

    /// Its first IPv4 address.
    pub fn address(&self) -> Result<Ipv4Addr, Error> {
        let found = query(&self.name, libc::SIOCGIFADDR).map(|it| field::<4>(&it, 4).into());
        let action = format!("find the address of {}", self.name);
        found.map_err(|cause| Error::new(action, cause, "an IPv4 address on the interface"))
    }

    /// The kernel's main table of routes, as seen from it.
    pub fn routes(&self) -> Result<Vec<Route>, Error> {
        let table = fs::read_to_string("/proc/thread-self/net/route")
            .map_err(|cause| Error::new("read the kernel's routes", cause, "/proc"))?;
        Ok(table.lines().filter_map(|line| route(line, &self.name)).collect())
    }
}

fn route(line: &str, interface: &str) -> Option<Route> {
    let columns: Vec<_> = line.split_whitespace().collect();
    let [name, network, gateway, _, _, _, _, mask, ..] = columns[..] else { return None };
    let ip = |hex| u32::from_str_radix(hex, 16).ok().map(|bits| Ipv4Addr::from(bits.to_ne_bytes()));
    let way = match ip(gateway)? {
        _ if name != interface => Way::Elsewhere,
        Ipv4Addr::UNSPECIFIED => Way::Direct,
        gateway => Way::Gateway(gateway),
    };
    Some(Route::new(ip(network)?, ip(mask)?.to_bits().count_ones() as u8, way))
}

/// Makes a request that reads one property, and returns the bytes of the answer.
fn query(name: &str, request: libc::c_ulong) -> io::Result<[u8; 16]> {
    if name.len() >= libc::IFNAMSIZ {
        return Err(io::Error::from_raw_os_error(libc::ENODEV));
    }
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let mut buffer = [0_u8; size_of::<libc::ifreq>()];
    buffer[..name.len()].copy_from_slice(name.as_bytes());
    // SAFETY: the buffer is as long as the structure that these requests read and write.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), request as _, buffer.as_mut_ptr()) })?;
    Ok(field(&buffer, libc::IFNAMSIZ))
}

fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

/// Copies of the ARP frames that the kernel receives on an interface.
pub struct ArpTap(Socket);

impl ArpTap {
    /// Starts to listen.
    pub fn open(interface: &Interface) -> Result<Self, Error> {
        let action = format!("listen for ARP on {}", interface.name);
        Self::bind(interface.index).map_err(|cause| Error::new(action, cause, super::PRIVILEGES))
    }

    fn bind(interface: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::from(libc::SOCK_RAW).nonblocking(), None)?;
        // SAFETY: the structure holds only integers, for which zero is valid.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = (libc::ETH_P_ARP as u16).to_be();
        address.sll_ifindex = interface as i32;
        let length = size_of_val(&address) as u32;
        // SAFETY: the address is as long as stated, and is only read.
        check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) })?;
        Ok(Self(socket))
    }

    /// The start of the next frame, which holds all that ARP says.
    pub fn next_frame(&mut self) -> Option<[u8; 42]> {
        let mut frame = [0; _];
        self.0.read(&mut frame).ok().map(|_| frame)
    }
}

/// The descriptor is readable when a frame waits.
impl AsFd for ArpTap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unfit_interface_gets_one_line_that_says_what_is_needed() {
        for name in ["lo", "absent0", "a name that is far too long"] {
            let error = Interface::find(name).unwrap_err().to_string();
            assert!(error.contains(name) && error.contains("needs an Ethernet"), "{error}");
        }
    }

    #[test]
    fn route_through_another_interface_leads_elsewhere() {
        let gateway = Ipv4Addr::new(10, 0, 0, 1);
        let hex = u32::from_ne_bytes(gateway.octets());
        let line = format!("eth0\t00000000\t{hex:08X}\t0003\t0\t0\t100\t00000000\t0\t0\t0");
        assert_eq!(route(&line, "eth0"), Some(Route::new(gateway, 0, Way::Gateway(gateway))));
        assert_eq!(route(&line, "eth1"), Some(Route::new(gateway, 0, Way::Elsewhere)));
    }
}
