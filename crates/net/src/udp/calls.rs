//! Safe faces on the socket calls that the standard library lacks.

#![allow(unsafe_code)]

use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::{array, io, mem, ptr};

use libc::c_int;
use socket2::{SockAddr, SockAddrStorage};

/// How many messages share a call.
pub const MESSAGES_MAX: usize = 32;
/// Takes the longest datagram, or as many as the kernel joins.
const BUFFER_BYTES: usize = 64 << 10;

/// One control message. Those that are used here begin with a number.
#[repr(C)]
struct Control<T> {
    header: libc::cmsghdr,
    value: T,
}

/// Room for an extended error and the address of whoever reported it.
type Report = Control<[c_int; 12]>;

impl Report {
    fn number(&self, header: &libc::msghdr, kinds: &[(c_int, c_int)]) -> Option<c_int> {
        let is_there = header.msg_controllen >= (size_of::<libc::cmsghdr>() + 4) as _;
        let kind = (self.header.cmsg_level, self.header.cmsg_type);
        (is_there && kinds.contains(&kind)).then_some(self.value[0])
    }
}

pub fn set_option(socket: &UdpSocket, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (value, length) = ((&raw const value).cast(), size_of::<c_int>() as _);
    // SAFETY: the value has that length, and outlives the call.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, value, length) }).map(drop)
}

pub fn option(socket: &UdpSocket, level: c_int, name: c_int) -> io::Result<c_int> {
    let (mut value, mut length): (c_int, _) = (0, size_of::<c_int>() as libc::socklen_t);
    let place = (&raw mut value).cast();
    // SAFETY: the value has that length, and both outlive the call.
    check(unsafe { libc::getsockopt(socket.as_raw_fd(), level, name, place, &mut length) })?;
    Ok(value)
}

/// One datagram, or several that the kernel cuts apart.
pub struct Message<'a> {
    pub to: SockAddr,
    pub bytes: &'a [u8],
    pub datagram_bytes: usize,
}

impl Message<'_> {
    pub fn is_train(&self) -> bool {
        self.bytes.len() > self.datagram_bytes
    }
}

/// Sends the first of `messages`, which must exist, and perhaps more. Returns how many.
pub fn send(socket: &UdpSocket, messages: &[Message<'_>]) -> io::Result<usize> {
    let count = messages.len().min(MESSAGES_MAX);
    // SAFETY: these hold only integers and pointers, for which zero is valid.
    let mut parts: [(libc::iovec, Control<u16>); MESSAGES_MAX] = unsafe { mem::zeroed() };
    // SAFETY: as above.
    let mut headers: [libc::mmsghdr; MESSAGES_MAX] = unsafe { mem::zeroed() };
    for ((message, (slice, control)), header) in messages.iter().zip(&mut parts).zip(&mut headers) {
        let header = &mut header.msg_hdr;
        slice.iov_base = message.bytes.as_ptr().cast_mut().cast();
        slice.iov_len = message.bytes.len();
        (header.msg_iov, header.msg_iovlen) = (slice, 1);
        header.msg_name = message.to.as_ptr().cast_mut().cast();
        header.msg_namelen = message.to.len();
        if message.is_train() {
            control.header.cmsg_level = libc::SOL_UDP;
            control.header.cmsg_type = libc::UDP_SEGMENT;
            control.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
            control.value = message.datagram_bytes as u16;
            header.msg_controllen = size_of_val(control) as _;
            header.msg_control = ptr::from_mut(control).cast();
        }
    }
    // SAFETY: `count` headers are filled in, and all that they point to outlives the call.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count as _, 0) };
    Ok(check(sent)?.clamp(1, count))
}

/// The memory that the kernel copies datagrams to.
pub struct Buffers(Box<[u8]>);

impl Buffers {
    pub fn new() -> Self {
        Self(vec![0; MESSAGES_MAX * BUFFER_BYTES].into())
    }

    /// Shows `deliver` the datagrams that wait. Returns whether there may be more.
    pub fn receive(
        &mut self,
        socket: &UdpSocket,
        mut deliver: impl FnMut(SocketAddr, &mut [u8]),
    ) -> io::Result<bool> {
        let mut buffers = self.0.chunks_exact_mut(BUFFER_BYTES);
        let mut slots: [_; MESSAGES_MAX] =
            array::from_fn(|_| Slot::new(buffers.next().expect("there are that many")));
        let mut headers =
            slots.each_mut().map(|slot| libc::mmsghdr { msg_hdr: slot.header(), msg_len: 0 });
        let (socket, first) = (socket.as_raw_fd(), headers.as_mut_ptr());
        // SAFETY: each header points to its slot, which stays in place until the call is over.
        let count = unsafe { libc::recvmmsg(socket, first, MESSAGES_MAX as _, 0, ptr::null_mut()) };
        let count = check(count)?;
        for (slot, header) in slots.iter_mut().zip(&headers).take(count) {
            let length = header.msg_len as usize;
            let joined = slot.report.number(&header.msg_hdr, &[(libc::SOL_UDP, libc::UDP_GRO)]);
            let size = joined.and_then(|size| size.try_into().ok()).unwrap_or(length).max(1);
            if let (Some(from), Some(bytes)) = (slot.take_address(), slot.buffer.get_mut(..length))
            {
                bytes.chunks_mut(size).for_each(|datagram| deliver(from, datagram));
            }
        }
        Ok(count >= MESSAGES_MAX)
    }
}

/// Takes the oldest report of a datagram that did not arrive: where it was going, and why not.
pub fn next_error(socket: &UdpSocket) -> io::Result<Option<(SocketAddr, c_int)>> {
    let mut slot = Slot::new(&mut []);
    let mut header = slot.header();
    // SAFETY: the header points to the slot, which stays in place until the call is over.
    check(unsafe { libc::recvmsg(socket.as_raw_fd(), &mut header, libc::MSG_ERRQUEUE) })?;
    let kinds = [(libc::SOL_IP, libc::IP_RECVERR), (libc::SOL_IPV6, libc::IPV6_RECVERR)];
    Ok(slot.take_address().zip(slot.report.number(&header, &kinds)))
}

/// Where the kernel puts one message.
struct Slot<'a> {
    buffer: &'a mut [u8],
    slice: libc::iovec,
    address: SockAddrStorage,
    report: Report,
}

impl<'a> Slot<'a> {
    fn new(buffer: &'a mut [u8]) -> Self {
        // SAFETY: these hold only integers and pointers, for which zero is valid.
        let (slice, report) = unsafe { mem::zeroed() };
        Self { buffer, slice, address: SockAddrStorage::zeroed(), report }
    }

    fn header(&mut self) -> libc::msghdr {
        self.slice.iov_base = self.buffer.as_mut_ptr().cast();
        self.slice.iov_len = self.buffer.len();
        // SAFETY: it holds only integers and pointers, for which zero is valid.
        let mut header: libc::msghdr = unsafe { mem::zeroed() };
        header.msg_namelen = self.address.size_of();
        header.msg_name = (&raw mut self.address).cast();
        (header.msg_iov, header.msg_iovlen) = (&raw mut self.slice, 1);
        header.msg_controllen = size_of::<Report>() as _;
        header.msg_control = (&raw mut self.report).cast();
        header
    }

    /// An IPv4 address is given as one, even if it came through an IPv6 socket.
    fn take_address(&mut self) -> Option<SocketAddr> {
        let storage = mem::replace(&mut self.address, SockAddrStorage::zeroed());
        let length = storage.size_of();
        // SAFETY: all of the storage is initialised, and is read only as its family says.
        let mut address = unsafe { SockAddr::new(storage, length) }.as_socket()?;
        address.set_ip(address.ip().to_canonical());
        Some(address)
    }
}

fn check(result: impl TryInto<usize>) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}
