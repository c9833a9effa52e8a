//! A stream of bytes over a reliable connection.

use std::io;
use std::os::fd::RawFd;

use super::verbs::{Completion, Event, Id, Queue, Work};
use super::window::{MEMORY_BYTES, SLOT_BYTES, SLOTS, Window};

/// Room in trusted memory for all that can have arrived on a stream.
pub type Inbox = [u8; SLOTS * SLOT_BYTES];

/// A connection that never blocks. Dropping it disconnects, and loses what is not yet settled.
pub struct Stream {
    queue: Queue,
    window: Window,
    has_ended: bool,
}

impl Stream {
    pub(super) fn join(id: Id, accepts: bool) -> io::Result<Self> {
        let mut queue = Queue::new(id, MEMORY_BYTES, SLOTS as u32)?;
        queue.post_receives(&std::array::from_fn::<_, SLOTS, _>(Window::receive_slot))?;
        queue.join(accepts)?;
        Ok(Self { queue, window: Window::new(), has_ended: false })
    }

    pub(super) fn id(&self) -> &Id {
        self.queue.id()
    }

    /// Readable when [`Stream::check`] has work.
    pub fn event_descriptor(&self) -> RawFd {
        self.id().descriptor()
    }

    /// Readable when [`Stream::read`] has work, once for each call of [`Stream::arm`].
    pub fn completion_descriptor(&self) -> RawFd {
        self.queue.descriptor()
    }

    /// Learns whether the other end has disconnected.
    pub fn check(&mut self) {
        while !self.has_ended
            && let Some(event) = self.id().next_event()
        {
            self.has_ended = matches!(event, Event::Ended);
        }
    }

    /// Asks for notice of whatever comes after the next read.
    pub fn arm(&mut self) {
        self.has_ended |= self.queue.arm().is_err();
    }

    /// Copies in all that has arrived, even after the end, and makes room to write.
    pub fn read<'a>(&mut self, inbox: &'a mut Inbox) -> &'a [u8] {
        let mut filled = 0;
        self.has_ended |= self.complete(inbox, &mut filled).is_none();
        self.write(&[]);
        &inbox[..filled]
    }

    /// Posts as many bytes as the other end has room for, in one batch, and returns how many.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        let (mut works, mut count, mut rest) = ([Work::default(); SLOTS], 0, bytes);
        while !self.has_ended
            && let Some(work) = self.window.send(rest.len())
        {
            let (piece, later) = rest.split_at(work.length as usize);
            self.queue.memory().write(work.offset as usize, piece);
            works[count] = work;
            (count, rest) = (count + 1, later);
        }
        self.has_ended |= self.queue.post_sends(&works[..count]).is_err();
        bytes.len() - rest.len()
    }

    /// Whether the connection was closed, failed or broke the rules.
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// Whether all that was written had reached the other end by the last read.
    pub fn is_settled(&self) -> bool {
        self.window.is_settled()
    }

    fn complete(&mut self, inbox: &mut Inbox, filled: &mut usize) -> Option<()> {
        let mut completions = [Completion::default(); 2 * SLOTS];
        let (mut emptied, mut count) = ([Work::default(); SLOTS], 0);
        for completion in self.queue.poll(&mut completions).ok()? {
            if !completion.is_success {
                return None;
            }
            if !completion.is_receive {
                self.window.settle()?;
                continue;
            }
            let slot = self.window.receive(completion)?;
            *emptied.get_mut(count)? = slot;
            let into = &mut inbox[*filled..][..completion.length as usize];
            self.queue.memory().read(slot.offset as usize, into);
            (count, *filled) = (count + 1, *filled + into.len());
        }
        self.queue.post_receives(&emptied[..count]).ok()
    }
}
