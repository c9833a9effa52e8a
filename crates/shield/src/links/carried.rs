//! The side of the links that [`Datagrams`](crate::Datagrams) sees, which seals for itself.

use std::time::Duration;

use super::{CONGESTED_BYTES, Event, LinkId, Links};
use crate::LinkError;
use crate::handshake::Seeds;
use crate::link::Link;

impl Links {
    /// How many datagrams were dropped as malformed, forged, replayed or for no known link.
    pub fn refused_datagrams(&self) -> u64 {
        self.refused_datagrams
    }

    pub(crate) fn count_refused_datagram(&mut self) {
        self.refused_datagrams += 1;
    }

    pub(crate) fn is_listening(&self) -> bool {
        self.is_listening
    }

    /// Takes a whole message of the handshake, and appends the reply. A bad one does not end the
    /// link. Returns the link's secrets once it is up.
    pub(crate) fn shake(
        &mut self,
        id: LinkId,
        message: &[u8],
        reply: &mut Vec<u8>,
    ) -> Result<Option<Seeds>, LinkError> {
        let link = self.links.get_mut(&id).ok_or(LinkError::Closed)?;
        let Some((binding, seeds)) = link.shake(message, reply)? else { return Ok(None) };
        self.events.push_back(Event::Up(id, binding));
        Ok(Some(seeds))
    }

    /// Takes the link's next bytes, which were verified.
    pub(crate) fn deliver(&mut self, now: Duration, id: LinkId, bytes: &[u8]) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let was_readable = link.inbox.has_messages();
        if let Err(error) = link.deliver(now, bytes) {
            return self.fail(id, error);
        }
        if !was_readable && link.inbox.has_messages() {
            self.events.push_back(Event::Readable(id));
        }
        self.grew(bytes.len());
    }

    /// Lets `carry` take from the link's backlog, and say how much it holds for the link.
    pub(crate) fn lend(&mut self, id: LinkId, carry: impl FnOnce(&mut Link)) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let (was_congested, held) = (link.backlog_bytes() >= CONGESTED_BYTES, link.held_bytes());
        carry(link);
        if was_congested && link.backlog_bytes() < CONGESTED_BYTES {
            self.events.push_back(Event::Drained(id));
        }
        let grown = link.held_bytes().saturating_sub(held);
        self.grew(grown);
    }
}
