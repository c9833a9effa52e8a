//! What a protocol that runs among one fixed lineup implements, and what it is given.

use recipe_wire::{Incarnation, Malformed};
use serde::Serialize;

use super::{Ledger, Lineup, Message, send};
use crate::{Host, Unavailable};

/// The lineup cannot go on, and consensus must settle what it left open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stuck;

impl From<Malformed> for Stuck {
    fn from(_: Malformed) -> Self {
        Self
    }
}

/// What a flow works with.
pub struct Context<'a> {
    pub me: Incarnation,
    pub lineup: &'a Lineup,
    pub ledger: &'a mut Ledger,
    pub host: &'a mut dyn Host,
}

impl Context<'_> {
    pub fn send(&mut self, to: Incarnation, message: &impl Serialize) {
        send(self.host, to, &(Message::Flow(self.lineup.number), message));
    }

    pub fn send_to_all(&mut self, message: &impl Serialize) {
        let (me, lineup) = (self.me, self.lineup);
        lineup
            .members
            .iter()
            .filter(|&&member| member != me)
            .for_each(|&member| self.send(member, message));
    }
}

/// A way to order batches among members whose ledgers start out equal.
pub trait Flow {
    /// Whether it goes on while some members do not hear each other.
    const SURVIVES_SUSPICION: bool;

    fn start(context: &Context<'_>) -> Self;
    fn submit(&mut self, batch: Vec<u8>, context: &mut Context<'_>) -> Result<(), Unavailable>;
    fn receive(
        &mut self,
        from: Incarnation,
        message: &[u8],
        context: &mut Context<'_>,
    ) -> Result<(), Stuck>;
    /// A member has gone silent, or messages to or from it were lost.
    fn suspect(&mut self, member: Incarnation, context: &mut Context<'_>) -> Result<(), Stuck>;
    fn turn(&mut self, context: &mut Context<'_>) -> Result<(), Stuck>;

    /// A member's role, and where it sends clients with writes and with reads.
    fn place(me: Incarnation, lineup: &Lineup) -> (&'static str, Incarnation, Incarnation);
    /// Whether this member's ledger holds all that is decided, and nothing else.
    fn is_commit_point(me: Incarnation, lineup: &Lineup) -> bool;
}
