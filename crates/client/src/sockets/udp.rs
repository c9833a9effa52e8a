//! Links over datagrams. Each address has a connected socket, which hears if nobody listens there.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use recipe_shield::{Batch, Datagrams, Entropy, Keys, LinkId, Links, Order, UDP_SCHEME};
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::{Interest, ReadBuf};
use tokio::net::{UdpSocket, lookup_host};

const SOCKET_BYTES: usize = 2 << 20;
const DATAGRAM_BYTES_MAX: usize = 65_507;
/// What Ethernet carries. A replica whose route is narrower says so.
const ETHERNET_PAYLOAD_BYTES: usize = 1452;
/// How often one socket is read in a turn, so that replies are handed out as they come.
const READS_MAX: usize = 64;

type Lookup = Pin<Box<dyn Future<Output = Vec<SocketAddr>> + Send>>;
type Alarm = Pin<Box<dyn Future<Output = ()> + Send>>;

pub(crate) struct Udp {
    datagrams: Datagrams,
    batch: Batch,
    sockets: BTreeMap<SocketAddr, Peer>,
    lookups: BTreeMap<LinkId, Lookup>,
    incoming: Vec<u8>,
    /// The latest time that it was told.
    now: Duration,
}

struct Peer {
    socket: Arc<UdpSocket>,
    /// Ready once the socket has an error, which alone does not make it readable.
    alarm: Alarm,
}

impl Udp {
    pub(super) fn new() -> Self {
        let granted = open(Domain::IPV4).and_then(|socket| socket.recv_buffer_size());
        Self {
            // The kernel counts its own overhead too, at up to as much again.
            datagrams: Datagrams::new(Entropy::from_system(), granted.unwrap_or_default() / 2),
            batch: Batch::default(),
            sockets: BTreeMap::new(),
            lookups: BTreeMap::new(),
            incoming: vec![0; DATAGRAM_BYTES_MAX],
            now: Duration::ZERO,
        }
    }

    pub(super) fn receive(&mut self, context: &mut Context<'_>, now: Duration, links: &mut Links) {
        let Self { datagrams, batch, incoming, .. } = self;
        self.lookups.retain(|&id, lookup| {
            lookup.as_mut().poll(context).map(|found| datagrams.dial(links, id, found)).is_pending()
        });
        if datagrams.is_empty() {
            self.sockets.clear();
        }
        for (&address, peer) in &mut self.sockets {
            let deliver = |bytes: &mut [u8]| datagrams.receive(now, links, address, bytes, batch);
            if peer.poll_receive(context, incoming, deliver).is_ready() {
                datagrams.refused(now, address);
                peer.alarm = alarm(peer.socket.clone());
                context.waker().wake_by_ref();
            }
        }
        datagrams.measure(|peer| match peer.ip().is_loopback() && cfg!(target_os = "linux") {
            true => DATAGRAM_BYTES_MAX,
            false => ETHERNET_PAYLOAD_BYTES,
        });
    }

    pub(super) fn transmit(
        &mut self,
        context: &mut Context<'_>,
        now: Duration,
        links: &mut Links,
    ) -> Duration {
        self.now = now;
        while let Some(order) = links.next_order() {
            match order {
                Order::Dial(id, address) => {
                    self.lookups.insert(id, Box::pin(look_up(address)));
                    context.waker().wake_by_ref();
                }
                Order::Send(id) => self.datagrams.send(now, links, id, &mut self.batch),
                Order::Close(id) => {
                    self.lookups.remove(&id);
                    self.datagrams.close(now, id);
                }
            }
        }
        self.datagrams.transmit(now, links, &mut self.batch);
        let known = self.sockets.len();
        for (to, datagram) in self.batch.datagrams() {
            let peer = match self.sockets.entry(to) {
                Entry::Occupied(entry) => Ok(entry.into_mut()),
                Entry::Vacant(entry) => Peer::connect(to).map(|peer| entry.insert(peer)),
            };
            if peer.and_then(|peer| peer.send(datagram)).is_err() {
                self.datagrams.refused(now, to);
            }
        }
        self.batch.clear();
        // A new socket has yet to be watched, and a timer would be too slow for what is due.
        if self.sockets.len() > known || self.datagrams.deadline() <= now {
            context.waker().wake_by_ref();
        }
        self.datagrams.deadline()
    }
}

impl Drop for Udp {
    /// Says goodbye once. A replica that misses it finds out when it next checks on the link.
    fn drop(&mut self) {
        let mut entropy = Entropy::from_system();
        let mut nobody = Links::new(Keys::new(&entropy.secret()), entropy);
        self.datagrams.close_all(self.now);
        self.datagrams.transmit(self.now, &mut nobody, &mut self.batch);
        for (to, datagram) in self.batch.datagrams() {
            let _lost = self.sockets.get(&to).map(|peer| peer.send(datagram));
        }
    }
}

impl Peer {
    fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = open(Domain::for_address(address))?;
        socket.connect(&address.into())?;
        let socket = Arc::new(UdpSocket::from_std(socket.into())?);
        Ok(Self { alarm: alarm(socket.clone()), socket })
    }

    /// A datagram for which there is no room is lost.
    fn send(&self, datagram: &[u8]) -> io::Result<()> {
        match SockRef::from(&*self.socket).send(datagram) {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }

    /// Ready if the network reported that a datagram did not arrive.
    fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
        mut deliver: impl FnMut(&mut [u8]),
    ) -> Poll<()> {
        for _ in 0..READS_MAX {
            let mut buffer = ReadBuf::new(buffer);
            match self.socket.poll_recv(context, &mut buffer) {
                Poll::Ready(Ok(())) => deliver(buffer.filled_mut()),
                Poll::Ready(Err(_)) => return Poll::Ready(()),
                Poll::Pending => return self.alarm.as_mut().poll(context),
            }
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

fn alarm(socket: Arc<UdpSocket>) -> Alarm {
    Box::pin(async move {
        let take = || socket.take_error()?.ok_or(io::ErrorKind::WouldBlock.into());
        let _cause = socket.async_io(Interest::ERROR, take).await;
    })
}

fn open(domain: Domain) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    // A system that refuses these sizes keeps its own.
    let _refused = socket.set_recv_buffer_size(SOCKET_BYTES);
    let _refused = socket.set_send_buffer_size(SOCKET_BYTES);
    Ok(socket)
}

async fn look_up(address: String) -> Vec<SocketAddr> {
    let found = lookup_host(address.strip_prefix(UDP_SCHEME).unwrap_or(&address)).await;
    found.map(Iterator::collect).unwrap_or_default()
}
