//! The relay's way with datagrams: each dialler gets a socket of its own towards the seat.

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use recipe_trust::Address;

use super::{Direction, Fault, Shared};

const DATAGRAM_BYTES_MAX: usize = 64 << 10;
/// How often a thread that hears nothing looks whether it should end.
const POLL: Duration = Duration::from_millis(250);
/// No link outlasts this much silence.
const IDLE_MAX: Duration = Duration::from_secs(60);

impl Shared {
    /// Starts forwarding what comes to `own`.
    pub(super) fn open_datagrams(
        self: &Arc<Self>,
        own: &Address,
        target: Address,
    ) -> io::Result<()> {
        let (front, shared) = (Arc::new(UdpSocket::bind(own.as_str())?), Arc::clone(self));
        front.set_read_timeout(Some(POLL))?;
        thread::Builder::new().spawn(move || shared.carry_inward(&front, &target)).map(drop)
    }

    fn carry_inward(self: &Arc<Self>, front: &Arc<UdpSocket>, target: &Address) {
        let mut flows = HashMap::<SocketAddr, (Weak<UdpSocket>, Option<Vec<u8>>)>::new();
        let mut buffer = vec![0; DATAGRAM_BYTES_MAX];
        while !self.lock().dropped {
            let Ok((length, dialler)) = front.recv_from(&mut buffer) else { continue };
            let (known, held) = flows.entry(dialler).or_default();
            let Some(back) = known.upgrade().or_else(|| self.connect(front, dialler, target).ok())
            else {
                continue;
            };
            *known = Arc::downgrade(&back);
            self.pass(&mut buffer[..length], Direction::Inward, held, |bytes| back.send(bytes));
        }
    }

    fn connect(
        self: &Arc<Self>,
        front: &Arc<UdpSocket>,
        dialler: SocketAddr,
        target: &Address,
    ) -> io::Result<Arc<UdpSocket>> {
        let back = Arc::new(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?);
        back.connect(target.as_str())?;
        back.set_read_timeout(Some(POLL))?;
        self.lock().links += 1;
        let (shared, from, to) = (Arc::clone(self), Arc::clone(&back), Arc::clone(front));
        thread::Builder::new().spawn(move || shared.carry_outward(&from, &to, dialler))?;
        Ok(back)
    }

    /// A seat that is down shows as silence.
    fn carry_outward(&self, back: &UdpSocket, front: &UdpSocket, dialler: SocketAddr) {
        let (mut buffer, mut held, mut heard) = (vec![0; DATAGRAM_BYTES_MAX], None, Instant::now());
        while !self.lock().dropped && heard.elapsed() < IDLE_MAX {
            let Ok(length) = back.recv(&mut buffer) else { continue };
            heard = Instant::now();
            let send = |bytes: &[u8]| front.send_to(bytes, dialler);
            self.pass(&mut buffer[..length], Direction::Outward, &mut held, send);
        }
    }

    fn pass(
        &self,
        datagram: &mut [u8],
        direction: Direction,
        held: &mut Option<Vec<u8>>,
        send: impl Fn(&[u8]) -> io::Result<usize>,
    ) {
        let mut state = self.lock();
        let mishap = (rand::random_range(0..100u64)).checked_div(state.loss_percent);
        if state.blocked[direction as usize] || datagram.is_empty() || mishap == Some(0) {
            return;
        }
        let fault = state.witness(datagram, direction, held.is_none()).or(match mishap {
            Some(1) => Some(Fault::Replay),
            Some(2) if held.is_none() => Some(Fault::Reorder),
            _ => None,
        });
        drop(state);
        let follower = match fault {
            Some(Fault::Flip) => {
                datagram[datagram.len() - 1] ^= 1;
                None
            }
            Some(Fault::Replay) => Some(datagram.to_vec()),
            Some(Fault::Reorder) => return *held = Some(datagram.to_vec()),
            None => held.take(),
        };
        for bytes in [&*datagram].into_iter().chain(follower.as_deref()) {
            let _lost = send(bytes);
        }
    }
}
