//! One link's connection, and its output.

use recipe_nic::rdma::{Inbox, Stream};
use recipe_shield::{LinkId, Links};

use crate::stream::{Outgoing, Spares};

pub struct Connection {
    pub stream: Stream,
    pub outgoing: Outgoing,
    /// Whether it is in the queue of those that have news.
    pub is_ready: bool,
    /// A dialler may not be able to receive until it has sent. What came sooner would be lost, and
    /// sent again only after a long timeout.
    may_write: bool,
}

impl Connection {
    pub fn dialled(stream: Stream) -> Self {
        Self { may_write: true, ..Self::accepted(stream) }
    }

    pub fn accepted(stream: Stream) -> Self {
        Self { stream, outgoing: Outgoing::default(), is_ready: false, may_write: false }
    }

    /// Takes all that has arrived. Whatever comes later is reported anew.
    pub fn read<'a>(&mut self, inbox: &'a mut Inbox) -> &'a [u8] {
        self.stream.arm();
        let bytes = self.stream.read(inbox);
        self.is_ready = false;
        self.may_write |= !bytes.is_empty();
        self.outgoing.unblock();
        bytes
    }

    pub fn write(&mut self, links: &mut Links, id: LinkId, spares: &mut Spares) {
        while self.may_write && self.outgoing.prepare(links, id, spares) {
            let count = self.stream.write(self.outgoing.unsent());
            self.outgoing.advance(count, spares);
        }
    }
}
