//! A connection's sealed bytes on their way to its socket.

use std::io;
use std::net::Shutdown;

use mio::net::TcpStream;
use recipe_shield::{LinkId, Links};

/// Below this size a batch is taken to be all there is, which one more call confirms.
const BATCH_BYTES: usize = 256 << 10;
const SPARE_BYTES_MAX: usize = 4 << 20;

/// Empty buffers. A connection holds one only while it has bytes to send.
#[derive(Default)]
pub struct Spares {
    buffers: Vec<Vec<u8>>,
    capacity_bytes: usize,
}

impl Spares {
    fn take(&mut self) -> Vec<u8> {
        let buffer = self.buffers.pop().unwrap_or_default();
        self.capacity_bytes -= buffer.capacity();
        buffer
    }

    fn put(&mut self, mut buffer: Vec<u8>) {
        if buffer.capacity() > 0 && self.capacity_bytes + buffer.capacity() <= SPARE_BYTES_MAX {
            buffer.clear();
            self.capacity_bytes += buffer.capacity();
            self.buffers.push(buffer);
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Flow {
    #[default]
    Open,
    /// The socket is full, and will be reported when it is not.
    Blocked,
    /// A write failed.
    Broken,
}

#[derive(Default)]
pub struct Outgoing {
    batch: Vec<u8>,
    sent: usize,
    /// Whether the link may have bytes beyond this batch.
    backlog: bool,
    flow: Flow,
}

impl Outgoing {
    /// Notes that the link has bytes to send.
    pub fn request(&mut self) {
        self.backlog = true;
    }

    pub fn unblock(&mut self) {
        if self.is_blocked() {
            self.flow = Flow::Open;
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.flow == Flow::Blocked
    }

    pub fn has_backlog(&self) -> bool {
        self.backlog
    }

    pub fn unsent(&self) -> &[u8] {
        &self.batch[self.sent..]
    }

    /// Whether there is something to write now. Takes more from the link only once the last batch
    /// is gone, so a slow reader shows up there as congestion.
    pub fn prepare(&mut self, links: &mut Links, id: LinkId, spares: &mut Spares) -> bool {
        if self.flow != Flow::Open {
            return false;
        }
        if self.batch.is_empty() && self.backlog {
            self.batch = spares.take();
            while self.backlog && self.batch.len() < BATCH_BYTES {
                self.backlog = links.transmit(id, &mut self.batch);
            }
            if self.batch.is_empty() {
                self.release(spares);
            }
        }
        !self.batch.is_empty()
    }

    /// Takes the result of writing `unsent`.
    pub fn wrote(&mut self, result: io::Result<usize>, socket: &TcpStream, spares: &mut Spares) {
        match result {
            Ok(count) => self.advance(count, spares),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => self.flow = Flow::Blocked,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(_) => {
                // The reading side hangs up, once it has read the other end's last words.
                let _ = socket.shutdown(Shutdown::Both);
                self.flow = Flow::Broken;
                self.release(spares);
            }
        }
    }

    /// Notes that `count` bytes of `unsent` were written. A short write means that there is no room.
    pub fn advance(&mut self, count: usize, spares: &mut Spares) {
        if count >= self.unsent().len() {
            self.release(spares);
        } else {
            (self.sent, self.flow) = (self.sent + count, Flow::Blocked);
        }
    }

    fn release(&mut self, spares: &mut Spares) {
        spares.put(std::mem::take(&mut self.batch));
        self.sent = 0;
    }
}
