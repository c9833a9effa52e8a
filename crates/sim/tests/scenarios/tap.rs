//! Watches what passes between every replica and its data protocol.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use recipe_protocols::{Host, Outlook, Position, Protocol, Request, Unavailable, View};
use recipe_sim::Subject;
use recipe_wire::{Incarnation, Verified};

/// Totals over all replicas.
#[derive(Clone, Copy, Debug, Default)]
pub struct Seen {
    pub messages: usize,
    pub bytes: usize,
    pub longest_bytes: usize,
    /// How many were decreed.
    pub lineups: u64,
    pub arbiter: Option<Incarnation>,
    /// Who was last given a write.
    pub coordinator: Option<Incarnation>,
}

#[derive(Clone, Default)]
pub struct Tap(Rc<Cell<Seen>>);

impl Tap {
    pub fn subject(&self, name: &'static str) -> Subject {
        let tap = self.clone();
        Subject::new(name, move |setup| {
            let me = setup.me;
            let protocol = recipe_protocols::by_name(name, setup).expect("a known protocol");
            Box::new(Tapped { me, protocol, tap: tap.clone() })
        })
    }

    pub fn seen(&self) -> Seen {
        self.0.get()
    }

    fn note(&self, change: impl FnOnce(&mut Seen)) {
        let mut seen = self.seen();
        change(&mut seen);
        self.0.set(seen);
    }
}

struct Tapped {
    me: Incarnation,
    protocol: Box<dyn Protocol>,
    tap: Tap,
}

#[deny(clippy::missing_trait_methods, reason = "a default would hide the protocol's own method")]
impl Protocol for Tapped {
    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable> {
        self.tap.note(|seen| seen.coordinator = Some(self.me));
        self.protocol.submit(batch, host)
    }

    fn coordinate(
        &mut self,
        ticket: u64,
        request: Request<'_>,
        host: &mut dyn Host,
    ) -> Result<(), Unavailable> {
        if request.is_write {
            self.tap.note(|seen| seen.coordinator = Some(self.me));
        }
        self.protocol.coordinate(ticket, request, host)
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        self.tap.note(|seen| {
            seen.messages += 1;
            seen.bytes += message.len();
            seen.longest_bytes = seen.longest_bytes.max(message.len());
        });
        self.protocol.receive(from, message, host);
    }

    fn reconfigure(&mut self, view: &View, host: &mut dyn Host) {
        self.tap.note(|seen| seen.lineups = seen.lineups.max(view.decree.number));
        self.protocol.reconfigure(view, host);
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        if host.is_arbiter() {
            self.tap.note(|seen| seen.arbiter = Some(self.me));
        }
        self.protocol.turn(host)
    }

    fn read(&mut self, ticket: u64, host: &mut dyn Host) {
        self.protocol.read(ticket, host);
    }

    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host) {
        self.protocol.link_reset(peer, host);
    }

    fn outlook(&self) -> Outlook {
        self.protocol.outlook()
    }

    fn decided(&mut self, position: Position) {
        self.protocol.decided(position);
    }

    fn stalled(&mut self, host: &mut dyn Host) {
        self.protocol.stalled(host);
    }

    fn hand_over(&mut self) {
        self.protocol.hand_over();
    }
}
