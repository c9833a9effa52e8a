//! The `udp` transport's device: one kernel socket, with batched calls and segmentation offload.
//!
//! It does without each option that the system lacks.

mod calls;

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use arrayvec::ArrayVec;
use calls::{Buffers, Message, set_option};
use recipe_shield::Batch;
use socket2::{Domain, SockRef, Socket, Type};

use crate::Device;

/// Asked of the kernel for each direction. Without privilege it grants at most `net.core.rmem_max`.
const SOCKET_BYTES: libc::c_int = 4 << 20;
/// What the kernel takes in one message to cut apart.
const TRAIN_BYTES_MAX: usize = 65_507;
const TRAIN_DATAGRAMS_MAX: usize = 64;
/// These bound a turn's input.
const CALLS_PER_TURN: usize = 16;
const BYTES_PER_TURN: usize = 1 << 20;
const ERRORS_PER_TURN: usize = 64;
/// For a route whose MTU the system does not tell.
pub const PAYLOAD_BYTES_SAFE: usize = 1200;

pub struct Udp {
    socket: UdpSocket,
    is_ipv6: bool,
    has_offload: bool,
    buffers: Buffers,
    refusals: Vec<SocketAddr>,
}

impl Udp {
    /// Without a socket it makes one for dialling.
    pub fn new(socket: Option<UdpSocket>) -> io::Result<Self> {
        let for_dialling = || bind_both().or_else(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)));
        let socket = socket.map_or_else(for_dialling, Ok)?;
        socket.set_nonblocking(true)?;
        // Each forced size follows the plain one, which it replaces if the process is privileged.
        for (level, name, value) in [
            (libc::SOL_SOCKET, libc::SO_RCVBUF, SOCKET_BYTES),
            (libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, SOCKET_BYTES),
            (libc::SOL_SOCKET, libc::SO_SNDBUF, SOCKET_BYTES),
            (libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, SOCKET_BYTES),
            (libc::SOL_UDP, libc::UDP_GRO, 1),
            (libc::SOL_IP, libc::IP_RECVERR, 1),
            (libc::SOL_IPV6, libc::IPV6_RECVERR, 1),
        ] {
            if let Err(cause) = set_option(&socket, level, name, value) {
                tracing::trace!(level, name, %cause, "cannot set a socket option");
            }
        }
        Ok(Self {
            is_ipv6: socket.local_addr()?.is_ipv6(),
            has_offload: set_option(&socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0).is_ok(),
            socket,
            buffers: Buffers::new(),
            refusals: Vec::new(),
        })
    }

    fn messages<'a>(&self, batch: &'a Batch) -> impl Iterator<Item = Message<'a>> + use<'a> {
        let (is_ipv6, has_offload) = (self.is_ipv6, self.has_offload);
        batch.trains().flat_map(move |train| {
            let (mut to, datagram_bytes) = (train.to, train.datagram_bytes);
            if let (true, IpAddr::V4(host)) = (is_ipv6, to.ip()) {
                to.set_ip(host.to_ipv6_mapped().into());
            }
            let most = if has_offload { TRAIN_DATAGRAMS_MAX } else { 1 };
            let size = datagram_bytes * (TRAIN_BYTES_MAX / datagram_bytes).clamp(1, most);
            train.bytes.chunks(size).map(move |bytes| Message {
                to: to.into(),
                bytes,
                datagram_bytes,
            })
        })
    }

    fn send_all(&mut self, mut messages: &[Message<'_>]) {
        while let Some(first) = messages.first() {
            // The first failure may be the news of an earlier datagram.
            let send = || calls::send(&self.socket, messages);
            let sent = send().or_else(|_| send()).unwrap_or_else(|error| {
                self.salvage(first, &error);
                1
            });
            messages = &messages[sent..];
        }
    }

    fn salvage(&mut self, message: &Message<'_>, error: &io::Error) {
        match error.raw_os_error().unwrap_or_default() {
            // The route has no offload, or has become narrower than the datagrams.
            libc::EIO | libc::EINVAL | libc::EMSGSIZE if message.is_train() => {
                for datagram in message.bytes.chunks(message.datagram_bytes) {
                    let _lost = SockRef::from(&self.socket).send_to(datagram, &message.to);
                }
            }
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::EAFNOSUPPORT | libc::EINVAL => {
                let to = message.to.as_socket();
                self.refusals
                    .extend(to.map(|to| SocketAddr::new(to.ip().to_canonical(), to.port())));
            }
            _ => {}
        }
    }

    fn take_errors(&mut self) {
        let errors = (0..ERRORS_PER_TURN).map_while(|_| calls::next_error(&self.socket).ok());
        for (address, error) in errors.flatten() {
            if matches!(error, libc::ECONNREFUSED | libc::EHOSTUNREACH | libc::ENETUNREACH) {
                self.refusals.push(address);
            }
        }
    }
}

impl Device for Udp {
    fn payload_bytes(&self, peer: SocketAddr) -> usize {
        route_payload_bytes(peer).unwrap_or(PAYLOAD_BYTES_SAFE)
    }

    /// The kernel counts its own overhead too, at up to as much again.
    fn capacity_bytes(&self) -> usize {
        SockRef::from(&self.socket).recv_buffer_size().unwrap_or_default() / 2
    }

    fn send(&mut self, batch: &Batch) -> io::Result<()> {
        let mut messages = self.messages(batch).peekable();
        while messages.peek().is_some() {
            let some: ArrayVec<_, { calls::MESSAGES_MAX }> =
                messages.by_ref().take(calls::MESSAGES_MAX).collect();
            self.send_all(&some);
        }
        Ok(())
    }

    fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> io::Result<usize> {
        let (mut count, mut total_bytes) = (0, 0);
        for _ in 0..CALLS_PER_TURN {
            let has_more = self.buffers.receive(&self.socket, |from, bytes| {
                (count, total_bytes) = (count + 1, total_bytes + bytes.len());
                deliver(from, bytes);
            });
            match has_more {
                Ok(true) if total_bytes < BYTES_PER_TURN => {}
                Ok(_) => break,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    // With nothing to read, it may be a report that rang the doorbell.
                    if count == 0 {
                        self.take_errors();
                    }
                    break;
                }
                Err(_) => self.take_errors(),
            }
        }
        Ok(count)
    }

    fn next_refusal(&mut self) -> Option<SocketAddr> {
        self.refusals.pop()
    }

    fn doorbell(&mut self) -> Option<BorrowedFd<'_>> {
        Some(self.socket.as_fd())
    }
}

/// A socket that reaches both IPv4 and IPv6 addresses.
fn bind_both() -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV6, Type::DGRAM, None)?;
    socket.set_only_v6(false)?;
    socket.bind(&SocketAddr::from((Ipv6Addr::UNSPECIFIED, 0)).into())?;
    Ok(socket.into())
}

/// The MTU of the route to `peer`, less the headers of IP and UDP. Nothing is sent.
fn route_payload_bytes(peer: SocketAddr) -> io::Result<usize> {
    let socket = Socket::new(Domain::for_address(peer), Type::DGRAM, None)?;
    socket.connect(&peer.into())?;
    let (level, name, header_bytes) = match peer {
        SocketAddr::V4(_) => (libc::SOL_IP, libc::IP_MTU, 28),
        SocketAddr::V6(_) => (libc::SOL_IPV6, libc::IPV6_MTU, 48),
    };
    let mtu = calls::option(&socket.into(), level, name)?;
    Ok(usize::try_from(mtu).unwrap_or_default().saturating_sub(header_bytes))
}
