use std::time::Duration;

use recipe_bft::conformance::check;
use recipe_bft::{Host, Incarnation, Outlook, Position, Protocol, Unavailable, Verified, View};

#[test]
fn built_in_protocols_conform() {
    for name in recipe_protocols::NAMES {
        check(0..3, |setup| Candidate::new(recipe_protocols::by_name(name, setup).unwrap()));
    }
}

#[test]
#[should_panic(expected = "linearizable")]
fn protocol_that_reads_without_a_quorum_fails() {
    check(0..200, |setup| Candidate {
        reads_locally: true,
        ..Candidate::new(recipe_protocols::by_name("raft", setup).unwrap())
    });
}

struct Candidate {
    inner: Box<dyn Protocol>,
    reads_locally: bool,
}

impl Candidate {
    fn new(inner: Box<dyn Protocol>) -> Self {
        Self { inner, reads_locally: false }
    }
}

impl Protocol for Candidate {
    fn read(&mut self, ticket: u64, host: &mut dyn Host) {
        if self.reads_locally {
            host.confirm_reads(ticket, 0)
        } else {
            self.inner.read(ticket, host)
        }
    }

    fn submit(&mut self, batch: Vec<u8>, host: &mut dyn Host) -> Result<(), Unavailable> {
        self.inner.submit(batch, host)
    }

    fn receive(&mut self, from: Incarnation, message: Verified<'_>, host: &mut dyn Host) {
        self.inner.receive(from, message, host);
    }

    fn link_reset(&mut self, peer: Incarnation, host: &mut dyn Host) {
        self.inner.link_reset(peer, host);
    }

    fn reconfigure(&mut self, view: &View, host: &mut dyn Host) {
        self.inner.reconfigure(view, host);
    }

    fn turn(&mut self, host: &mut dyn Host) -> Duration {
        self.inner.turn(host)
    }

    fn outlook(&self) -> Outlook {
        self.inner.outlook()
    }

    fn coordinate(
        &mut self,
        ticket: u64,
        request: recipe_protocols::Request<'_>,
        host: &mut dyn Host,
    ) -> Result<(), Unavailable> {
        self.inner.coordinate(ticket, request, host)
    }

    fn decided(&mut self, position: Position) {
        self.inner.decided(position);
    }

    fn stalled(&mut self, host: &mut dyn Host) {
        self.inner.stalled(host);
    }

    fn hand_over(&mut self) {
        self.inner.hand_over();
    }
}
