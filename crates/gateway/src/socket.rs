//! A client's stream, with the replies that it has yet to take.
//!
//! Many clients write a whole pipeline before they read, so commands go on while replies wait. Past
//! a bound they stop, and so does reading.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::IDLE_BYTES_MAX;
use crate::resp::Output;
use crate::shared::{Share, Total};

const READ_BYTES_MIN: usize = 8 << 10;
/// Every connection may have this much unsent.
const UNSENT_BYTES_MIN: usize = 64 << 10;
/// A connection may have this much unsent, while all together are within their bound.
const UNSENT_BYTES_MAX: usize = 16 << 20;
const ALL_UNSENT_BYTES_MAX: usize = 128 << 20;
/// How long a client that is waited for may take nothing.
const STALL_PATIENCE: Duration = Duration::from_secs(60);

/// TCP or a Unix socket, perhaps under TLS.
pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

pub struct Socket {
    stream: Box<dyn Stream>,
    pub output: Output,
    /// How much of `output` has left.
    sent_bytes: usize,
    unsent_bytes: Share,
}

impl Socket {
    pub fn new(stream: Box<dyn Stream>, unsent_bytes: &Total) -> Self {
        let (output, unsent_bytes) = (Output::default(), unsent_bytes.share(0));
        Self { stream, output, sent_bytes: 0, unsent_bytes }
    }

    /// Sends replies until more input has been appended. Returns `false` at the end of the input.
    pub async fn receive(&mut self, input: &mut Vec<u8>) -> io::Result<bool> {
        input.reserve(READ_BYTES_MIN);
        poll_fn(|context| {
            let _ = self.poll_send(context)?;
            pin!(self.stream.read_buf(input)).poll(context).map_ok(|bytes| bytes > 0)
        })
        .await
    }

    /// Whether so much is unsent that [`Socket::make_room`] is due.
    #[inline]
    pub fn is_backed_up(&self) -> bool {
        self.unsent() > UNSENT_BYTES_MIN
    }

    /// Sends what the client takes, and waits until the rest is within bounds.
    pub async fn make_room(&mut self) -> io::Result<()> {
        self.send_until(|unsent, all_unsent| {
            unsent <= UNSENT_BYTES_MIN
                || (unsent <= UNSENT_BYTES_MAX && all_unsent <= ALL_UNSENT_BYTES_MAX)
        })
        .await
    }

    /// Sends everything, and ends the stream.
    pub async fn close(mut self) -> io::Result<()> {
        self.send_until(|unsent, _| unsent == 0).await?;
        timeout(STALL_PATIENCE, self.stream.shutdown()).await?
    }

    async fn send_until(&mut self, is_enough: fn(usize, usize) -> bool) -> io::Result<()> {
        loop {
            let before = self.unsent();
            let progress = poll_fn(|context| {
                let _ = self.poll_send(context)?;
                let unsent = self.unsent();
                match is_enough(unsent, self.unsent_bytes.set(unsent)) {
                    false if unsent == before => Poll::Pending,
                    is_done => Poll::Ready(io::Result::Ok(is_done)),
                }
            });
            if timeout(STALL_PATIENCE, progress).await?? {
                return Ok(());
            }
        }
    }

    fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = self.poll_write_all(context);
        let bytes = self.output.bytes();
        if self.sent_bytes >= bytes.len() - self.sent_bytes {
            bytes.drain(..std::mem::take(&mut self.sent_bytes));
        }
        if bytes.is_empty() {
            bytes.shrink_to(IDLE_BYTES_MAX);
        }
        self.unsent_bytes.set(self.unsent());
        sent
    }

    fn poll_write_all(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.unsent() > 0 {
            let unsent = &self.output.bytes()[self.sent_bytes..];
            match ready!(Pin::new(&mut self.stream).poll_write(context, unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                bytes => self.sent_bytes += bytes,
            }
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }

    #[inline]
    fn unsent(&self) -> usize {
        self.output.length() - self.sent_bytes
    }
}
