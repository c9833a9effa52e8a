//! Tries out what the transport relies on: a kernel's version does not say what a sandbox allows.

use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;
use std::{iter, thread};

use socket2::SockRef;

use super::ring::{Ring, Write};

impl Ring {
    /// A new ring, if another like it behaves as it must.
    pub fn probed() -> io::Result<Self> {
        let ring = Self::new()?;
        // The end of a ring interrupts a later system call of its thread, so the trial has its own.
        let trial = thread::Builder::new().spawn(|| {
            let mut ring = Self::new()?;
            try_receive(&mut ring)?;
            try_short_write(&mut ring)
        })?;
        trial.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok(ring)
    }
}

fn try_receive(ring: &mut Ring) -> io::Result<()> {
    let (near, far) = UnixStream::pair()?;
    ring.receive(0, far.as_raw_fd());
    write(ring, &near, b"probe")?;
    require(ring.next_short_write().is_none(), "a send that succeeds is not silent")?;
    let mut arrived = false;
    let completion = ring.next_completion(|_, bytes| arrived = bytes == b"probe");
    require(arrived && completion.is_some_and(|it| it.continues), "multishot receive failed")
}

fn try_short_write(ring: &mut Ring) -> io::Result<()> {
    let (near, mut far) = UnixStream::pair()?;
    SockRef::from(&near).set_send_buffer_size(4 << 10)?;
    far.set_nonblocking(true)?;
    // Static, because whether the kernel lets go of them in time is the very question.
    static BYTES: [u8; 32 << 10] = [0; _];
    write(ring, &near, &BYTES)?;
    let reported = ring.next_short_write().and_then(|(_, result)| result.ok());
    let arrived = far.read(&mut vec![0; BYTES.len()])?;
    require(reported == Some(arrived), "a short send is not reported")
}

fn write(ring: &mut Ring, socket: &UnixStream, bytes: &[u8]) -> io::Result<()> {
    ring.enter(iter::once(Write { tag: 0, socket: socket.as_raw_fd(), bytes }), Duration::ZERO)
}

fn require(holds: bool, otherwise: &'static str) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::new(io::ErrorKind::Unsupported, otherwise)) }
}
