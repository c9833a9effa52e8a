//! A small party that records what happens to it, and a loop to run it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use recipe_net::{Builder, EventLoop, Transport};
use recipe_shield::{Entropy, Event, Keys, LinkError, LinkId, Links, Party, Protection, Standing};
use recipe_wire::frame::Messages;

use crate::hosts::Host;

/// The only deadline of most parties, so that a lost wake-up fails its test.
const WATCHDOG: Duration = Duration::from_secs(120);

pub struct Recorder {
    pub links: Links,
    pub echoes: bool,
    pub deadline: Duration,
    pub turns: usize,
    pub up: Vec<LinkId>,
    pub down: Vec<(LinkId, LinkError)>,
    pub drained: Vec<LinkId>,
    pub messages: Vec<(LinkId, Vec<u8>)>,
}

impl Recorder {
    pub fn new() -> Self {
        let mut entropy = Entropy::from_system();
        Self {
            links: Links::new(Keys::new(&entropy.secret()), entropy),
            echoes: false,
            deadline: WATCHDOG,
            turns: 0,
            up: Vec::new(),
            down: Vec::new(),
            drained: Vec::new(),
            messages: Vec::new(),
        }
    }

    pub fn send(&mut self, id: LinkId, message: &[u8]) {
        self.links.send(id, |out| out.extend_from_slice(message));
    }

    fn read(&mut self, id: LinkId) {
        let mut messages = Messages::default();
        self.links.read(id, &mut messages);
        for message in messages.iter() {
            if self.echoes {
                self.send(id, &message);
            } else {
                self.messages.push((id, message.to_vec()));
            }
        }
    }
}

impl Party for Recorder {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        assert!(now < WATCHDOG, "what the test waits for never happened");
        self.turns += 1;
        // The links' clock stands still, so that a slow machine cannot make one look stalled.
        while let Some(event) = self.links.next_event(Duration::ZERO) {
            match event {
                Event::Up(id, _) => {
                    self.links.admit(now, id, Standing::Replica, Protection::Confidential);
                    self.up.push(id);
                }
                Event::Readable(id) => self.read(id),
                Event::Drained(id) => self.drained.push(id),
                Event::Down(id, cause) => self.down.push((id, cause)),
            }
        }
        self.deadline
    }
}

pub struct Node {
    pub event_loop: EventLoop,
    pub party: Recorder,
}

impl Node {
    pub fn new(builder: Builder) -> Self {
        Self { event_loop: builder.build().unwrap(), party: Recorder::new() }
    }

    pub fn dialing(transport: Transport) -> Self {
        Self::dialing_with(transport, |builder| builder)
    }

    pub fn dialing_with(transport: Transport, adjust: impl FnOnce(Builder) -> Builder) -> Self {
        let host = Host::new(transport);
        let builder = adjust(host.dialing());
        host.run(|| Self::new(builder))
    }

    /// A node and its address.
    pub fn listening(transport: Transport) -> (Self, String) {
        let host = Host::new(transport);
        Self::listening_at(&host, &host.free_address())
    }

    pub fn listening_at(host: &Host, address: &str) -> (Self, String) {
        host.run(|| {
            let port = host.bind(address).unwrap();
            let address = port.address().unwrap().to_string();
            (Self::new(host.builder().listen(port)), address)
        })
    }

    pub fn step(&mut self) {
        self.event_loop.step(&mut self.party).unwrap();
    }

    /// Runs until `holds`, which may already be so.
    pub fn until(&mut self, holds: impl Fn(&Recorder) -> bool) {
        if !holds(&self.party) {
            self.event_loop.run_until(&mut self.party, |party| holds(party).then_some(())).unwrap();
        }
    }

    pub fn dial(&mut self, address: &str) -> LinkId {
        self.party.links.dial(self.event_loop.now(), address)
    }

    pub fn connect(&mut self, address: &str) -> LinkId {
        let id = self.dial(address);
        self.until(|party| party.up.contains(&id));
        id
    }

    /// Sends a message and checks that the same comes back.
    pub fn assert_echo(&mut self, id: LinkId, message: &[u8]) {
        self.party.send(id, message);
        self.until(|party| !party.messages.is_empty());
        assert!(std::mem::take(&mut self.party.messages) == [(id, message.to_vec())]);
    }
}

/// A node that echoes on its own thread until it is dropped.
pub struct Echo {
    pub address: String,
    wake: Box<dyn Fn()>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Echo {
    pub fn start(transport: Transport) -> Self {
        let (mut node, address) = Node::listening(transport);
        node.party.echoes = true;
        let stop = Arc::new(AtomicBool::new(false));
        let (stopped, wake) = (stop.clone(), Box::new(node.event_loop.waker()));
        let thread = thread::spawn(move || node.until(|_| stopped.load(Ordering::SeqCst)));
        Self { address, wake, stop, thread: Some(thread) }
    }
}

impl Drop for Echo {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::SeqCst);
        (self.wake)();
        let result = self.thread.take().map(JoinHandle::join);
        assert!(thread::panicking() || matches!(result, Some(Ok(()))));
    }
}

/// Bytes in which a lost, repeated or moved piece shows.
pub fn pattern(seed: u8, length: usize) -> Vec<u8> {
    let period: Vec<u8> = (0..251).map(|index| index ^ seed).collect();
    let mut bytes = period.repeat(length.div_ceil(period.len()));
    bytes.truncate(length);
    bytes
}
