//! An end whose messages cross a link, as those of a replica do.

use std::io;
use std::time::{Duration, Instant};

use recipe_net::EventLoop;
use recipe_shield::{Entropy, Event, Keys, LinkError, LinkId, Links, Party, Protection, Standing};
use recipe_wire::frame::Messages;

use super::{COUNT, ECHO, End, PATIENCE, POLL, count_in, message, silence, tally};

/// How much may be on its way, unless that is less than two messages.
const WINDOW_BYTES: usize = 1 << 20;

/// One end of a link. It trusts whoever is at the other.
pub struct Linked {
    event_loop: EventLoop,
    station: Station,
    link: LinkId,
}

struct Station {
    links: Links,
    messages: Messages,
    is_serving: bool,
    /// How many messages the serving end has counted. Its first word on a link is this.
    counted: Option<u64>,
    echoes: u64,
    failure: Option<LinkError>,
}

impl Linked {
    /// Both ends must agree on whether the link `is_shielded`.
    pub fn new(event_loop: EventLoop, is_shielded: bool) -> Self {
        let mut entropy = Entropy::from_system();
        let links = if is_shielded { Links::new } else { Links::unshielded };
        let station = Station {
            links: links(Keys::new(&entropy.secret()), entropy),
            messages: Messages::default(),
            is_serving: false,
            counted: None,
            echoes: 0,
            failure: None,
        };
        Self { event_loop, station, link: LinkId(0) }
    }

    fn wait(&mut self, is_done: impl Fn(&Station) -> bool) -> io::Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while !is_done(&self.station) {
            self.event_loop.step(&mut self.station)?;
            if let Some(failure) = self.station.failure {
                return Err(io::Error::other(failure));
            } else if Instant::now() >= deadline {
                return Err(silence());
            }
        }
        Ok(())
    }
}

impl End for Linked {
    fn serve(&mut self, stop: &dyn Fn() -> bool) -> io::Result<()> {
        self.station.is_serving = true;
        self.event_loop.run_until(&mut self.station, |_| stop().then_some(()))
    }

    fn connect(&mut self, address: &str) -> io::Result<()> {
        self.link = self.station.links.dial(self.event_loop.now(), address);
        self.wait(|station| station.counted.is_some())
    }

    fn stream(&mut self, message_bytes: usize, end: Instant) -> io::Result<u64> {
        let message = message(COUNT, message_bytes);
        let window = (WINDOW_BYTES / (message_bytes + size_of::<u32>())).max(2) as u64;
        let first = self.station.counted.unwrap_or_default();
        let mut sent = first;
        while Instant::now() < end {
            let counted = self.station.counted;
            while sent.saturating_sub(counted.unwrap_or_default()) < window {
                self.station.links.send_bytes(self.link, &message);
                sent += 1;
            }
            self.wait(|station| station.counted > counted)?;
        }
        self.wait(|station| station.counted >= Some(sent)).map(|()| sent - first)
    }

    fn echo(&mut self, message_bytes: usize) -> io::Result<()> {
        let echoes = self.station.echoes;
        self.station.links.send_bytes(self.link, &message(ECHO, message_bytes));
        self.wait(|station| station.echoes > echoes)
    }
}

impl Station {
    fn read(&mut self, link: LinkId) {
        self.links.read(link, &mut self.messages);
        let before = self.counted;
        for message in self.messages.iter() {
            match (message.first(), self.is_serving) {
                (Some(&ECHO), true) if self.links.is_congested(link) => {}
                (Some(&ECHO), true) => self.links.send_bytes(link, &message),
                (Some(&ECHO), false) => self.echoes += 1,
                (_, true) => *self.counted.get_or_insert_default() += 1,
                (_, false) => self.counted = count_in(&message),
            }
        }
        if self.is_serving && self.counted != before {
            self.report(link);
        }
    }

    fn report(&mut self, link: LinkId) {
        self.links.send_bytes(link, &tally(self.counted.unwrap_or_default()));
    }
}

impl Party for Station {
    fn links(&mut self) -> &mut Links {
        &mut self.links
    }

    fn turn(&mut self, now: Duration) -> Duration {
        while let Some(event) = self.links.next_event(now) {
            match event {
                Event::Up(link, _) => {
                    self.links.admit(now, link, Standing::Client, Protection::Confidential);
                    if self.is_serving {
                        self.report(link);
                    }
                }
                Event::Readable(link) => self.read(link),
                Event::Drained(_) => {}
                Event::Down(_, cause) => self.failure = Some(cause),
            }
        }
        now + POLL
    }
}
