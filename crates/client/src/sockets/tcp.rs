//! Links over TCP: one connection for each of the session's links.

use std::collections::BTreeMap;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use recipe_shield::{LinkId, Links, Order};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

const READ_BYTES: usize = 256 << 10;
/// How often one connection is read in a turn, so that replies are handed out as they come.
const READS_MAX: usize = 8;
/// Keeps an idle connection known to the firewalls on its way.
const KEEPALIVE: Duration = Duration::from_secs(30);

type Dial = Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>;

enum Stream {
    Dialling(Dial),
    Open(TcpStream),
}

struct Socket {
    stream: Stream,
    /// Whether the link may have more to transmit.
    sending: bool,
    /// Sealed bytes, of which those from `written` on wait for the kernel.
    outgoing: Vec<u8>,
    written: usize,
}

pub(crate) struct Tcp {
    sockets: BTreeMap<LinkId, Socket>,
    incoming: Vec<u8>,
}

impl Tcp {
    pub(super) fn new() -> Self {
        Self { sockets: BTreeMap::new(), incoming: vec![0; READ_BYTES] }
    }

    pub(super) fn receive(&mut self, context: &mut Context<'_>, now: Duration, links: &mut Links) {
        self.sockets.retain(|&id, socket| {
            let deliver = |bytes: &[u8]| links.receive(now, id, bytes);
            let progress = socket.poll_receive(context, &mut self.incoming, deliver);
            survives(progress, id, links)
        });
    }

    pub(super) fn transmit(&mut self, context: &mut Context<'_>, links: &mut Links) {
        while let Some(order) = links.next_order() {
            match order {
                Order::Dial(id, address) => {
                    self.sockets.insert(id, Socket::dial(address));
                    context.waker().wake_by_ref();
                }
                Order::Send(id) => {
                    self.sockets.entry(id).and_modify(|socket| socket.sending = true);
                }
                Order::Close(id) => drop(self.sockets.remove(&id)),
            }
        }
        self.sockets.retain(|&id, socket| {
            let progress = socket.poll_transmit(context, |out| links.transmit(id, out));
            survives(progress, id, links)
        });
    }
}

fn survives(progress: Poll<io::Result<()>>, id: LinkId, links: &mut Links) -> bool {
    let failed = matches!(progress, Poll::Ready(Err(_)));
    if failed {
        links.hang_up(id);
    }
    !failed
}

impl Socket {
    fn dial(address: String) -> Self {
        let stream = Stream::Dialling(Box::pin(async move {
            let stream = TcpStream::connect(address).await?;
            stream.set_nodelay(true)?;
            SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
            Ok(stream)
        }));
        Self { stream, sending: false, outgoing: Vec::new(), written: 0 }
    }

    fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Poll<io::Result<()>> {
        for _ in 0..READS_MAX {
            match &mut self.stream {
                Stream::Dialling(dial) => {
                    self.stream = Stream::Open(ready!(dial.as_mut().poll(context))?);
                }
                Stream::Open(stream) => {
                    let mut buffer = ReadBuf::new(buffer);
                    ready!(Pin::new(stream).poll_read(context, &mut buffer))?;
                    if buffer.filled().is_empty() {
                        return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
                    }
                    deliver(buffer.filled());
                }
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }

    fn poll_transmit(
        &mut self,
        context: &mut Context<'_>,
        mut refill: impl FnMut(&mut Vec<u8>) -> bool,
    ) -> Poll<io::Result<()>> {
        let Stream::Open(stream) = &mut self.stream else { return Poll::Pending };
        while self.sending {
            while self.written < self.outgoing.len() {
                let rest = &self.outgoing[self.written..];
                self.written += ready!(Pin::new(&mut *stream).poll_write(context, rest))?;
            }
            self.outgoing.clear();
            self.written = 0;
            self.sending = refill(&mut self.outgoing);
        }
        Poll::Ready(Ok(()))
    }
}
