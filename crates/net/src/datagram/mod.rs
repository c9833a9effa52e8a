//! What the transports over datagrams share: the loop between a [`Device`] and the shield.

mod device;

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

pub use device::Device;
use recipe_shield::{Batch, Datagrams, Entropy, Keys, LinkId, Links};

use crate::backend::{Backend, Clock, Wake};
use crate::names::Names;
use crate::{Transport, sleep};

/// The naps between looks at a device that has no doorbell.
const NAP_MIN: Duration = Duration::from_micros(10);
const NAP_MAX: Duration = Duration::from_millis(1);
/// How long a loop that is dropped waits for its last words to be acknowledged.
const FAREWELL: Duration = Duration::from_millis(200);

pub struct Carrier {
    transport: Transport,
    device: Box<dyn Device>,
    datagrams: Datagrams,
    batch: Batch,
    names: Names,
    clock: Clock,
    nap: Duration,
}

impl Carrier {
    pub fn new(
        transport: Transport,
        device: Box<dyn Device>,
        is_listening: bool,
        clock: Clock,
    ) -> io::Result<Self> {
        let mut datagrams = Datagrams::new(Entropy::from_system(), device.capacity_bytes());
        if is_listening {
            datagrams.listen();
        }
        let (batch, names) = (Batch::default(), Names::new()?);
        Ok(Self { transport, device, datagrams, batch, names, clock, nap: NAP_MIN })
    }

    /// After an error the batch is kept, so the next wait meets the error too.
    fn send_batch(&mut self) -> io::Result<()> {
        if !self.batch.is_empty() {
            self.device.send(&self.batch)?;
            self.batch.clear();
            self.nap = NAP_MIN;
            self.take_refusals();
        }
        Ok(())
    }

    /// Sleeps, and says whether the device and the resolver may have something.
    fn sleep(&mut self, timeout: Duration) -> io::Result<[bool; 2]> {
        let names = Some(self.names.doorbell());
        if timeout.is_zero() {
            return Ok([true, self.names.is_waiting()]);
        }
        let device = self.device.doorbell().map(|doorbell| doorbell.as_raw_fd());
        let timeout = if device.is_some() { timeout } else { timeout.min(self.nap) };
        self.nap = NAP_MAX.min(2 * self.nap);
        let [has_input, has_answers] = sleep::until_readable([device, names], timeout)?;
        Ok([has_input || device.is_none(), has_answers])
    }

    fn receive(&mut self, links: &mut Links) -> io::Result<()> {
        let Self { device, datagrams, batch, .. } = self;
        let now = self.clock.now();
        if device.receive(&mut |from, bytes| datagrams.receive(now, links, from, bytes, batch))? > 0
        {
            self.nap = NAP_MIN;
        }
        datagrams.measure(|peer| device.payload_bytes(peer));
        self.take_refusals();
        Ok(())
    }

    fn take_refusals(&mut self) {
        while let Some(address) = self.device.next_refusal() {
            self.datagrams.refused(self.clock.now(), address);
        }
    }
}

impl Backend for Carrier {
    fn transport(&self) -> Transport {
        self.transport
    }

    fn waker(&self) -> std::sync::Arc<mio::Waker> {
        self.names.waker()
    }

    fn dial(&mut self, links: &mut Links, id: LinkId, address: &str) {
        if let Some(addresses) = self.names.ask(id, address) {
            self.datagrams.dial(links, id, addresses);
        }
    }

    fn send(&mut self, links: &mut Links, id: LinkId) {
        self.datagrams.send(self.clock.now(), links, id, &mut self.batch);
        while self.batch.is_full() && self.send_batch().is_ok() {
            self.datagrams.send(self.clock.now(), links, id, &mut self.batch);
        }
    }

    fn close(&mut self, id: LinkId) {
        self.names.cancel(id);
        self.datagrams.close(self.clock.now(), id);
    }

    fn close_all(&mut self) {
        self.names.cancel_all();
        self.datagrams.close_all(self.clock.now());
    }

    fn flush(&mut self, links: &mut Links) -> io::Result<()> {
        let now = self.clock.now();
        loop {
            self.datagrams.transmit(now, links, &mut self.batch);
            let was_full = self.batch.is_full();
            self.send_batch()?;
            if !was_full {
                return Ok(());
            }
        }
    }

    /// Input that matters to the party shows as an event of its links.
    fn wait(&mut self, links: &mut Links, clock: Clock, timeout: Duration) -> io::Result<Wake> {
        self.flush(links)?;
        let due = if links.has_events() { Duration::ZERO } else { self.datagrams.deadline() };
        let [has_input, has_answers] =
            match self.sleep(timeout.min(due.saturating_sub(clock.now()))) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(Wake::Party),
                result => result?,
            };
        if has_answers {
            self.names.take_answers(|id, addresses| self.datagrams.dial(links, id, addresses));
        }
        if has_input {
            self.receive(links)?;
        }
        Ok(Wake::Transport)
    }
}

impl Drop for Carrier {
    /// No kernel goes on resending for a process that has ended, so this does for a moment.
    fn drop(&mut self) {
        self.close_all();
        let mut entropy = Entropy::from_system();
        let mut nobody = Links::new(Keys::new(&entropy.secret()), entropy);
        nobody.set_listening(false);
        let end = self.clock.now() + FAREWELL;
        while self.flush(&mut nobody).is_ok()
            && !self.datagrams.is_empty()
            && let Some(left) = end.checked_sub(self.clock.now())
        {
            let due = self.datagrams.deadline().saturating_sub(self.clock.now());
            if self.sleep(left.min(due)).and_then(|_| self.receive(&mut nobody)).is_err() {
                return;
            }
        }
    }
}
