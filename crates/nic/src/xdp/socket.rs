//! The system calls of an AF_XDP socket.

#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::{io, mem, ptr};

use socket2::{Domain, Socket, Type};

use super::ring::{Ring, SLOTS};
use crate::error::check;
use crate::shared::Shared;

/// An address and a length in the frames' memory, then options.
pub type Descriptors = Ring<16>;
/// Addresses in the frames' memory.
pub type Addresses = Ring<8>;

pub struct Rings {
    pub fill: Addresses,
    pub received: Descriptors,
    pub transmit: Descriptors,
    pub completed: Addresses,
}

pub struct XdpSocket(Socket);

impl XdpSocket {
    pub fn new() -> io::Result<Self> {
        Socket::new(Domain::from(libc::AF_XDP), Type::from(libc::SOCK_RAW), None).map(Self)
    }

    /// Lets the kernel and the device at the first `count` frames of `memory`.
    pub fn register(&self, memory: &Shared, count: usize, frame_bytes: usize) -> io::Result<()> {
        // SAFETY: the structure holds only integers, for which zero is valid.
        let mut region: libc::xdp_umem_reg = unsafe { mem::zeroed() };
        region.addr = memory.start() as u64;
        region.len = (count * frame_bytes) as u64;
        region.chunk_size = frame_bytes as u32;
        self.set(libc::XDP_UMEM_REG, &region)
    }

    pub fn rings(&self) -> io::Result<Rings> {
        use libc::{XDP_RX_RING, XDP_TX_RING, XDP_UMEM_COMPLETION_RING, XDP_UMEM_FILL_RING};
        for ring in [XDP_UMEM_FILL_RING, XDP_RX_RING, XDP_TX_RING, XDP_UMEM_COMPLETION_RING] {
            self.set(ring, &SLOTS)?;
        }
        // SAFETY: the structure holds only integers.
        let layouts: libc::xdp_mmap_offsets = unsafe { self.get(libc::XDP_MMAP_OFFSETS) }?;
        let at = |offset| move |length| Shared::of(self.0.as_fd(), offset, length);
        Ok(Rings {
            fill: Ring::new(layouts.fr, at(libc::XDP_UMEM_PGOFF_FILL_RING as i64))?,
            received: Ring::new(layouts.rx, at(libc::XDP_PGOFF_RX_RING))?,
            transmit: Ring::new(layouts.tx, at(libc::XDP_PGOFF_TX_RING))?,
            completed: Ring::new(layouts.cr, at(libc::XDP_UMEM_PGOFF_COMPLETION_RING as i64))?,
        })
    }

    /// Names no mode, so the kernel takes zero-copy if the driver has it.
    pub fn bind(&self, interface: u32, queue: u32) -> io::Result<()> {
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: interface,
            sxdp_queue_id: queue,
            sxdp_shared_umem_fd: 0,
        };
        let length = size_of_val(&address) as u32;
        // SAFETY: the address is as long as stated, and is only read.
        check(unsafe { libc::bind(self.0.as_raw_fd(), (&raw const address).cast(), length) })?;
        Ok(())
    }

    pub fn is_zero_copy(&self) -> io::Result<bool> {
        // SAFETY: the option is one integer.
        let flags: u32 = unsafe { self.get(libc::XDP_OPTIONS) }?;
        Ok(flags & libc::XDP_OPTIONS_ZEROCOPY != 0)
    }

    /// Has the kernel look at the transmit ring. It may take only some of the frames.
    pub fn wake_sender(&self) -> io::Result<()> {
        tolerate(self.0.send_with_flags(&[], libc::MSG_DONTWAIT))
    }

    /// Has the driver look at the fill ring.
    pub fn wake_receiver(&self) -> io::Result<()> {
        tolerate(self.0.recv_with_flags(&mut [], libc::MSG_DONTWAIT))
    }

    fn set<T>(&self, option: i32, value: &T) -> io::Result<()> {
        let (socket, length) = (self.0.as_raw_fd(), size_of::<T>() as u32);
        let value = ptr::from_ref(value).cast();
        // SAFETY: the value is as long as stated, and is only read.
        check(unsafe { libc::setsockopt(socket, libc::SOL_XDP, option, value, length) }).map(drop)
    }

    /// # Safety
    ///
    /// Any bytes make a valid `T`.
    unsafe fn get<T>(&self, option: i32) -> io::Result<T> {
        let (mut value, mut length) = (mem::MaybeUninit::<T>::zeroed(), size_of::<T>() as u32);
        let (socket, into) = (self.0.as_raw_fd(), value.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `length` bytes.
        check(unsafe { libc::getsockopt(socket, libc::SOL_XDP, option, into, &mut length) })?;
        // SAFETY: every byte is initialised, and the caller vouches that any will do.
        Ok(unsafe { value.assume_init() })
    }
}

/// A device that is busy or whose link is down loses frames, as any network may.
fn tolerate(result: io::Result<usize>) -> io::Result<()> {
    let Err(error) = result else { return Ok(()) };
    match error.raw_os_error() {
        Some(libc::EAGAIN | libc::EBUSY | libc::ENOBUFS | libc::ENETDOWN | libc::EINTR) => Ok(()),
        _ => Err(error),
    }
}

impl AsFd for XdpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
