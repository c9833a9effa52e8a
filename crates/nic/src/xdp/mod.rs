//! AF_XDP: one queue of an interface, which the kernel goes on using for all other traffic.

mod doorbell;
mod interface;
mod program;
mod ring;
mod socket;

use std::net::SocketAddrV4;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

pub use doorbell::Doorbell;
pub use interface::{ArpTap, Interface};
use program::Program;
use ring::{SLOTS, corrupt};
use socket::{Rings, XdpSocket};

use crate::shared::Shared;
use crate::{Error, Frame, Mac, Port};

const PRIVILEGES: &str = "root, or CAP_NET_RAW, CAP_NET_ADMIN, CAP_BPF and CAP_IPC_LOCK";
const FRAME_BYTES: usize = size_of::<Frame>();
/// The first frames receive, and the rest transmit.
const FRAMES: usize = Xdp::RECEIVE_FRAMES + SLOTS as usize;
const RECEIVE_BYTES: usize = Xdp::RECEIVE_FRAMES * FRAME_BYTES;
/// The kernel frees a queue a moment after the socket that held it was closed.
const QUEUE_PATIENCE: Duration = Duration::from_secs(3);

/// An AF_XDP socket that gets the datagrams for one address. Dropping it restores the interface.
pub struct Xdp {
    _program: Arc<Program>,
    socket: XdpSocket,
    rings: Rings,
    frames: Shared,
    /// Frames complete in the order that they were sent, so two counts tell which are free, and no
    /// address that the kernel hands back is ever written to.
    staged: usize,
    completed: usize,
    mac: Mac,
}

impl Xdp {
    /// How many frames can wait to be received. The fill ring has twice as many slots, because the
    /// kernel shows a frame as received before it shows that frame's slot as free.
    pub const RECEIVE_FRAMES: usize = SLOTS as usize / 2;

    /// Takes the datagrams for `address` that arrive on a queue of the interface. A process may
    /// take several queues, each with the port that is as many further on.
    pub fn open(interface: &Interface, queue: u16, address: SocketAddrV4) -> Result<Self, Error> {
        let Interface { name, index, mac, .. } = interface;
        let (socket, frames, rings) = prepare().map_err(failed("make an AF_XDP socket".into()))?;
        let program = Program::get(interface, queue, address)
            .map_err(failed(format!("attach an XDP program to {name}")))?;
        bind(&socket, *index, queue.into())
            .and_then(|()| program.steer(queue.into(), socket.as_fd()))
            .map_err(failed(format!("take queue {queue} of {name}")))?;
        Ok(Self { _program: program, socket, rings, frames, staged: 0, completed: 0, mac: *mac })
    }

    /// Whether the device reads and writes our frames itself.
    pub fn is_zero_copy(&self) -> bool {
        self.socket.is_zero_copy().unwrap_or(false)
    }

    fn reap(&mut self) -> io::Result<()> {
        while self.completed != self.staged && self.rings.completed.pop()?.is_some() {
            self.completed += 1;
        }
        self.rings.completed.release();
        Ok(())
    }

    fn is_full(&self) -> bool {
        self.staged - self.completed == SLOTS as usize
    }
}

impl Port for Xdp {
    fn mac(&self) -> Mac {
        self.mac
    }

    fn stage(&mut self, head: &[u8], body: &[u8]) {
        // A ring that fails here fails again at the next flush, which can report it.
        if self.is_full() && (self.flush().is_err() || self.is_full()) {
            return;
        }
        let address = RECEIVE_BYTES + self.staged % SLOTS as usize * FRAME_BYTES;
        self.frames.write(address, head);
        self.frames.write(address + head.len(), body);
        let mut descriptor = [0; 16];
        descriptor[..8].copy_from_slice(&(address as u64).to_ne_bytes());
        descriptor[8..12].copy_from_slice(&((head.len() + body.len()) as u32).to_ne_bytes());
        if let Ok(true) = self.rings.transmit.push(descriptor) {
            self.staged += 1;
        }
    }

    fn flush(&mut self) -> io::Result<bool> {
        self.rings.fill.publish();
        self.rings.transmit.publish();
        let (mut before, mut left) = (u32::MAX, self.rings.transmit.unconsumed()?);
        // Without zero-copy, each call sends a few dozen frames.
        while 0 < left && left < before && self.rings.transmit.needs_wakeup() {
            self.socket.wake_sender()?;
            (before, left) = (left, self.rings.transmit.unconsumed()?);
        }
        self.reap()?;
        Ok(left == 0)
    }

    fn receive(&mut self, into: &mut Frame) -> io::Result<Option<usize>> {
        let Some(descriptor) = self.rings.received.pop()? else {
            self.rings.fill.publish();
            if self.rings.fill.needs_wakeup() {
                self.socket.wake_receiver()?;
            }
            return Ok(None);
        };
        let (address, length) = locate(descriptor).ok_or_else(corrupt)?;
        self.frames.read(address, &mut into[..length]);
        let frame = (address - address % FRAME_BYTES) as u64;
        // The ring is full only if frames were handed over twice.
        if self.rings.fill.push(frame.to_ne_bytes())? { Ok(Some(length)) } else { Err(corrupt()) }
    }
}

/// The descriptor is readable when a frame waits.
impl AsFd for Xdp {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Where a received frame lies, if that is within one of the frames that receive.
fn locate(descriptor: [u8; 16]) -> Option<(usize, usize)> {
    let (address, rest) = descriptor.split_first_chunk()?;
    let address = usize::try_from(u64::from_ne_bytes(*address)).ok()?;
    let length = u32::from_ne_bytes(*rest.first_chunk()?) as usize;
    let fits = address < RECEIVE_BYTES && length <= FRAME_BYTES - address % FRAME_BYTES;
    fits.then_some((address, length))
}

fn prepare() -> io::Result<(XdpSocket, Shared, Rings)> {
    let (socket, frames) = (XdpSocket::new()?, Shared::anonymous(FRAMES * FRAME_BYTES)?);
    socket.register(&frames, FRAMES, FRAME_BYTES)?;
    let mut rings = socket.rings()?;
    for address in (0..RECEIVE_BYTES as u64).step_by(FRAME_BYTES) {
        rings.fill.push(address.to_ne_bytes())?;
    }
    rings.fill.publish();
    Ok((socket, frames, rings))
}

fn bind(socket: &XdpSocket, interface: u32, queue: u32) -> io::Result<()> {
    let deadline = Instant::now() + QUEUE_PATIENCE;
    loop {
        match socket.bind(interface, queue) {
            Err(error)
                if error.raw_os_error() == Some(libc::EBUSY) && Instant::now() < deadline =>
            {
                thread::sleep(Duration::from_millis(5));
            }
            result => return result,
        }
    }
}

fn failed(action: String) -> impl FnOnce(io::Error) -> Error {
    |cause| {
        let need = match cause.raw_os_error() {
            Some(libc::EPERM | libc::EACCES | libc::ENOBUFS) => PRIVILEGES,
            Some(libc::EBUSY | libc::EEXIST) => "an interface on which nothing else uses XDP",
            Some(libc::EAFNOSUPPORT | libc::ENOSYS) => "Linux 5.9 or later with AF_XDP",
            _ => {
                "Linux 5.9 or later, a queue that \"ethtool -l\" shows, and an MTU that XDP allows"
            }
        };
        Error::new(action, cause, need)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn located(address: u64, length: u32) -> Option<(usize, usize)> {
        let fields = [&address.to_ne_bytes()[..], &length.to_ne_bytes(), &[0; 4]];
        locate(fields.concat().try_into().unwrap())
    }

    #[test]
    fn descriptor_must_lie_within_one_receiving_frame() {
        assert_eq!(located(2048 + 256, 1792), Some((2304, 1792)));
        let transmitting = RECEIVE_BYTES as u64;
        for (address, length) in [(256, 1793), (0, u32::MAX), (transmitting, 1), (u64::MAX, 1)] {
            assert_eq!(located(address, length), None);
        }
    }
}
