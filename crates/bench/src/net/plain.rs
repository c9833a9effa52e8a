//! The baseline of kernel networking: a UDP socket, one call for each message, nothing else.

use std::io::{self, ErrorKind};
use std::net::UdpSocket;
use std::time::Instant;

use super::{COUNT, ECHO, End, PATIENCE, POLL, TALLY, count_in, message, silence, tally};

/// What a socket with the kernel's default buffer is sure to hold.
const WINDOW_BYTES: usize = 128 << 10;
/// About what the kernel counts for a datagram besides its bytes.
const OVERHEAD_BYTES: usize = 1024;

/// One end of an exchange of bare datagrams. Lost ones are not sent again.
pub struct Plain {
    socket: UdpSocket,
    buffer: Vec<u8>,
}

impl Plain {
    /// The longest message, which fits a frame of Ethernet.
    pub const MESSAGE_BYTES_MAX: usize = 1472;

    /// An end on `socket`.
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        socket.set_read_timeout(Some(POLL))?;
        Ok(Self { socket, buffer: vec![0; Self::MESSAGE_BYTES_MAX] })
    }

    fn receive(&mut self) -> io::Result<Option<&[u8]>> {
        Ok(unless_quiet(self.socket.recv(&mut self.buffer))?.map(|length| &self.buffer[..length]))
    }

    /// Sends `question` until a message comes that `answers` it.
    fn ask<T>(&mut self, question: &[u8], answers: impl Fn(&[u8]) -> Option<T>) -> io::Result<T> {
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline {
            self.socket.send(question)?;
            if let Some(answer) = self.receive()?.and_then(&answers) {
                return Ok(answer);
            }
        }
        Err(silence())
    }

    /// The other end's count, once all that was on its way has come.
    fn settled_count(&mut self) -> io::Result<u64> {
        self.ask(&message(ECHO, 1), |reply| (reply == [ECHO]).then_some(()))?;
        self.ask(&tally(0), count_in)
    }
}

impl End for Plain {
    fn serve(&mut self, stop: &dyn Fn() -> bool) -> io::Result<()> {
        let mut counted = 0;
        while !stop() {
            let Some((length, from)) = unless_quiet(self.socket.recv_from(&mut self.buffer))?
            else {
                continue;
            };
            match &self.buffer[..length] {
                echo @ [ECHO, ..] => drop(self.socket.send_to(echo, from)),
                ask if count_in(ask).is_some() => drop(self.socket.send_to(&tally(counted), from)),
                _ => counted += 1,
            }
        }
        Ok(())
    }

    fn connect(&mut self, address: &str) -> io::Result<()> {
        self.socket.connect(address)?;
        self.settled_count().map(drop)
    }

    /// Messages go in bursts of half a window, each followed by a question. Two are out at a time.
    fn stream(&mut self, message_bytes: usize, end: Instant) -> io::Result<u64> {
        let (message, question) = (message(COUNT, message_bytes), message(TALLY, tally(0).len()));
        let first = self.settled_count()?;
        self.socket.send(&question)?;
        while Instant::now() < end {
            for _ in 0..WINDOW_BYTES / 2 / (message_bytes + OVERHEAD_BYTES) {
                self.socket.send(&message)?;
            }
            self.socket.send(&question)?;
            self.receive()?;
        }
        self.receive()?;
        Ok(self.settled_count()?.saturating_sub(first))
    }

    fn echo(&mut self, message_bytes: usize) -> io::Result<()> {
        let is_echo = |reply: &[u8]| reply.len() == message_bytes && reply[0] == ECHO;
        self.ask(&message(ECHO, message_bytes), |reply| is_echo(reply).then_some(()))
    }
}

fn unless_quiet<T>(received: io::Result<T>) -> io::Result<Option<T>> {
    match received {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        received => received.map(Some),
    }
}
