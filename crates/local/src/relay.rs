//! A hostile network between the two ends of a link.

mod datagrams;

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;

use recipe_net::Transport;
use recipe_trust::Address;
use recipe_wire::frame::{HEADER_BYTES, PAYLOAD_BYTES_MAX, TAG_BYTES};

use crate::Port;

/// What each end sends before its first frame: the preamble and its part of the handshake.
const HANDSHAKE_BYTES: u64 = 100;

/// One way along a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the end that dialled.
    Inward,
    /// From the seat behind the relay.
    Outward,
}

impl Direction {
    /// Faults spare the greeting, so that they hit links that carry work.
    fn greeting_frames(self) -> usize {
        match self {
            Self::Inward => 1,
            Self::Outward => 2,
        }
    }
}

/// What to do to a frame, or to a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Inverts one bit of its payload.
    Flip,
    /// Delivers it twice.
    Replay,
    /// Delivers it after the next one, if one comes.
    Reorder,
}

#[derive(Default)]
struct State {
    /// The fault that awaits a frame, for each direction.
    armed: [Option<Fault>; 2],
    blocked: [bool; 2],
    injected: u64,
    links: u64,
    /// How often a datagram is lost, how often repeated and how often overtaken.
    loss_percent: u64,
    captured: Option<Vec<u8>>,
    dropped: bool,
}

impl State {
    /// Notes bytes that pass, and returns the fault that they are to suffer.
    fn witness(&mut self, bytes: &[u8], direction: Direction, is_fair_game: bool) -> Option<Fault> {
        if let Some(captured) = &mut self.captured {
            captured.extend_from_slice(bytes);
        }
        let fault = self.armed[direction as usize].take_if(|_| is_fair_game);
        self.injected += u64::from(fault.is_some());
        fault
    }
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    unblocked: Condvar,
}

/// Forwards from its own loopback ports to those of a seat, one frame or datagram at a time.
pub struct Relay {
    port: Port,
    /// One address for each shard that it carries over TCP.
    listening: Vec<Address>,
    shared: Arc<Shared>,
}

impl Relay {
    /// Starts forwarding the links of `shards` to the seat at `target`. A fault is for them all.
    pub fn start(target: &Address, shards: &[usize], transport: Transport) -> io::Result<Self> {
        let port = Port::claim_run(shards.iter().max().map_or(1, |last| last + 1))?;
        let mut relay = Self { port, listening: Vec::new(), shared: Arc::default() };
        for &shard in shards {
            let own = relay.address().of_shard(shard).map_err(io::Error::other)?;
            let target = target.of_shard(shard).map_err(io::Error::other)?;
            if transport.uses_datagrams() {
                relay.shared.open_datagrams(&own, target)?;
                continue;
            }
            let (listener, shared) = (TcpListener::bind(own.as_str())?, Arc::clone(&relay.shared));
            thread::Builder::new().spawn(move || shared.accept(&listener, &target))?;
            relay.listening.push(own);
        }
        Ok(relay)
    }

    /// Where it would listen for shard 0.
    pub fn address(&self) -> Address {
        self.port.address()
    }

    /// Does `fault` once, to the next frame that goes in `direction` on any link.
    pub fn inject(&self, direction: Direction, fault: Fault) {
        self.shared.lock().armed[direction as usize] = Some(fault);
    }

    /// From now on loses this share of the datagrams, and repeats and reorders as many.
    pub fn spoil(&self, loss_percent: u8) {
        self.shared.lock().loss_percent = loss_percent.into();
    }

    /// Withdraws the faults that have not found a frame.
    pub fn disarm(&self) {
        self.shared.lock().armed = [None; 2];
    }

    /// Holds back, or lets go, every frame in `direction`. Connections stay open. Datagrams are
    /// dropped instead.
    pub fn block(&self, direction: Direction, blocked: bool) {
        self.shared.lock().blocked[direction as usize] = blocked;
        self.shared.unblocked.notify_all();
    }

    /// Keeps a copy of every frame from now on, and forgets earlier ones.
    pub fn capture(&self) {
        self.shared.lock().captured = Some(Vec::new());
    }

    /// The frames that were copied.
    pub fn captured(&self) -> Vec<u8> {
        self.shared.lock().captured.clone().unwrap_or_default()
    }

    /// The frames that were copied, which the relay then forgets. It goes on copying.
    pub fn take_captured(&self) -> Vec<u8> {
        self.shared.lock().captured.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// How many faults have found their frame.
    pub fn injected(&self) -> u64 {
        self.shared.lock().injected
    }

    /// How many connections were made to the seat, or how many sockets sent it datagrams.
    pub fn links(&self) -> u64 {
        self.shared.lock().links
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.lock().dropped = true;
        self.shared.unblocked.notify_all();
        // Only a connection wakes a thread that accepts.
        for address in &self.listening {
            TcpStream::connect(address.as_str()).ok();
        }
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no thread panics with the lock")
    }

    fn accept(self: Arc<Self>, listener: &TcpListener, target: &Address) {
        for dialler in listener.incoming().take_while(|_| !self.lock().dropped).flatten() {
            // A seat that is down shows as a connection that closes.
            self.join(dialler, target).ok();
        }
    }

    fn join(self: &Arc<Self>, dialler: TcpStream, target: &Address) -> io::Result<()> {
        let seat = TcpStream::connect(target.as_str())?;
        self.lock().links += 1;
        for (from, to, direction) in
            [(&dialler, &seat, Direction::Inward), (&seat, &dialler, Direction::Outward)]
        {
            to.set_nodelay(true)?;
            let (shared, from, to) = (Arc::clone(self), from.try_clone()?, to.try_clone()?);
            thread::Builder::new().spawn(move || shared.carry(&from, &to, direction))?;
        }
        Ok(())
    }

    /// Forwards one direction until either end hangs up.
    fn carry(&self, from: &TcpStream, to: &TcpStream, direction: Direction) {
        self.forward(&mut BufReader::new(from), to, direction).ok();
        to.shutdown(Shutdown::Both).ok();
    }

    fn forward(
        &self,
        from: &mut impl Read,
        mut to: &TcpStream,
        direction: Direction,
    ) -> io::Result<()> {
        io::copy(&mut from.take(HANDSHAKE_BYTES), &mut to)?;
        let mut held = None;
        for index in 0.. {
            let mut frame = read_frame(from)?;
            let is_fair_game = index >= direction.greeting_frames() && held.is_none();
            let fault = self.await_passage(direction)?.witness(&frame, direction, is_fair_game);
            match fault {
                Some(Fault::Flip) => frame[HEADER_BYTES] ^= 1,
                Some(Fault::Replay) => frame.extend_from_within(..),
                Some(Fault::Reorder) => held = Some(std::mem::take(&mut frame)),
                None => frame.extend(held.take().unwrap_or_default()),
            }
            to.write_all(&frame)?;
        }
        Ok(())
    }

    fn await_passage(&self, direction: Direction) -> io::Result<MutexGuard<'_, State>> {
        let is_blocked = |state: &mut State| state.blocked[direction as usize] && !state.dropped;
        let state = self.unblocked.wait_while(self.lock(), is_blocked);
        let state = state.expect("no thread panics with the lock");
        if state.dropped { Err(io::ErrorKind::ConnectionAborted.into()) } else { Ok(state) }
    }
}

fn read_frame(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut header = [0; HEADER_BYTES];
    from.read_exact(&mut header)?;
    let [_kind, a, b, c] = header;
    let payload_bytes = u32::from_le_bytes([a, b, c, 0]) as usize;
    if payload_bytes > PAYLOAD_BYTES_MAX {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut frame = header.to_vec();
    frame.resize(HEADER_BYTES + payload_bytes + TAG_BYTES, 0);
    from.read_exact(&mut frame[HEADER_BYTES..])?;
    Ok(frame)
}
