//! A real protocol, with the least host that can run it. Its clock stands still.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use recipe_protocols::{Decree, Host, Lineup, Order, Position, Protocol, Request, Setup, View};
use recipe_shield::{Entropy, Protection};
use recipe_store::{SharedMemory, Store};
use recipe_wire::frame::{FrameError, HEADER_BYTES, Inbox, Messages, Open, TAG_BYTES, put_message};
use recipe_wire::kv::{Command, Condition, Item, Outcome, Query, Run};
use recipe_wire::registers::Registers;
use recipe_wire::{Incarnation, encode};

use crate::atlas::Machine;

/// Replicas are known by their places, from zero.
pub const REPLICAS: usize = 3;
const KEY: &[u8] = b"k";
/// The first byte of a lineup's heartbeat. The checker plays the failure detector, and drops them.
const BEAT: u8 = 0;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Input {
    /// A view whose decree is the lineup with this number and these members, or none for zero.
    View(u64, Vec<usize>),
    Receive(usize, Arc<[u8]>),
    Reset(usize),
    Submit(u8),
    Read,
    /// A put, or without a value a get, under this ticket.
    Call(u64, Option<u8>),
    /// The client of this ticket stops waiting.
    GiveUp(u64),
}

#[derive(Clone, Default, Hash)]
pub struct Seen {
    /// Each batch, after the lineup that ordered it.
    pub applied: Vec<(u64, u8)>,
    /// The index that a read waits for, once it is confirmed.
    pub confirmed: Option<u64>,
    /// How many lineups it has adopted.
    pub adopted: usize,
    pub is_active: bool,
    /// The tickets of finished calls, each with the value if it was a get that found one.
    pub replies: Vec<(u64, Option<u8>)>,
    given_up: Vec<u64>,
}

pub struct Replica<P> {
    protocol: P,
    stage: Stage,
}

struct Stage {
    seen: Seen,
    sent: Vec<(usize, Arc<[u8]>)>,
    /// For a protocol that orders each key.
    store: Option<Store<SharedMemory>>,
}

fn incarnation(place: usize) -> Incarnation {
    Incarnation(place as u64 + 1)
}

fn voters() -> Vec<Incarnation> {
    (0..REPLICAS).map(incarnation).collect()
}

impl<P: Protocol> Replica<P> {
    pub fn new(place: usize, start: fn(Setup) -> P) -> Self {
        let protocol =
            start(Setup::new(incarnation(place), voters(), Duration::MAX / 1000, 1 << 20));
        let store = (protocol.outlook().order == Order::PerKey).then(|| {
            let entropy = &mut Entropy::from_seed(0);
            Store::new(SharedMemory::new(), entropy, Protection::Confidential, 1 << 20)
        });
        Self { protocol, stage: Stage { seen: Seen::default(), sent: Vec::new(), store } }
    }
}

impl<P: Hash> Hash for Replica<P> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        // A stamp names one write, and so its value.
        let stamp = self.stage.store.as_ref().map(|store| store.stamp(KEY));
        (&self.protocol, &self.stage.seen, stamp).hash(hasher);
    }
}

impl<P: Protocol + Hash + 'static> Machine for Replica<P> {
    type Input = Input;
    type Output = Arc<[(usize, Arc<[u8]>)]>;
    type Seen = Seen;

    fn step(&mut self, input: &Input) -> Self::Output {
        let Self { protocol, stage } = self;
        match *input {
            Input::View(number, ref members) => protocol.reconfigure(&view(number, members), stage),
            Input::Receive(from, ref message) => {
                for message in verified(message).iter() {
                    protocol.receive(incarnation(from), message, stage);
                }
            }
            Input::Reset(peer) => protocol.link_reset(incarnation(peer), stage),
            Input::Submit(batch) => drop(protocol.submit(vec![batch], stage)),
            Input::Read => protocol.read(1, stage),
            Input::Call(ticket, value) => {
                let request = Request { is_write: value.is_some(), body: &body(value), scope: &[] };
                protocol.coordinate(ticket, request, stage).expect("a voter takes calls");
            }
            Input::GiveUp(ticket) => stage.seen.given_up.push(ticket),
        }
        protocol.turn(stage);
        stage.seen.is_active = protocol.outlook().is_active;
        std::mem::take(&mut stage.sent).into()
    }

    fn seen(&self) -> Seen {
        self.stage.seen.clone()
    }
}

fn view(number: u64, members: &[usize]) -> View {
    let mut view = View::default();
    (view.epoch, view.voters) = (REPLICAS as u64 + number, voters());
    if number > 0 {
        let members = members.iter().copied().map(incarnation).collect();
        let lineup = Lineup { number, members, voters: voters(), voters_since: 0 };
        view.decree = Decree { number, text: encode(&lineup) };
    }
    view
}

fn body(value: Option<u8>) -> Vec<u8> {
    let mut body = Vec::new();
    match value {
        Some(value) => Command::Put { key: KEY, value: &[value], condition: Condition::Always }
            .encode(&mut body),
        None => Query::Get { key: KEY }.encode(&mut body),
    }
    body
}

/// Passes `message` through an inbox, which alone can make what a protocol receives.
fn verified(message: &[u8]) -> Messages {
    struct Unsealed;

    impl Open for Unsealed {
        fn open(&mut self, buffer: &mut [u8], start: usize) -> Result<(), FrameError> {
            buffer.copy_within(start + HEADER_BYTES.., 0);
            Ok(())
        }
    }

    let (mut payload, mut inbox, mut messages) = (vec![], Inbox::default(), Messages::default());
    put_message(&mut payload, |out| out.extend_from_slice(message));
    let header = ((payload.len() as u32) << 8).to_le_bytes();
    let frame = [&header[..], &payload, &[0; TAG_BYTES]].concat();
    inbox.receive(&frame, &mut Unsealed, usize::MAX).expect("the message fits a frame");
    inbox.take(&mut messages);
    messages
}

impl Host for Stage {
    fn now(&self) -> Duration {
        Duration::ZERO
    }

    fn send(&mut self, peer: Incarnation, write: &mut dyn FnMut(&mut Vec<u8>)) {
        let mut message = Vec::new();
        write(&mut message);
        if self.store.is_some() || message[0] != BEAT {
            self.sent.push((peer.0 as usize - 1, message.into()));
        }
    }

    fn is_linked(&self, _: Incarnation) -> bool {
        true
    }

    fn is_congested(&self, _: Incarnation) -> bool {
        false
    }

    fn applied(&self) -> Option<Position> {
        let term = self.seen.applied.last().map_or(0, |&(term, _)| term);
        Some(Position { index: self.seen.applied.len() as u64, term })
    }

    fn apply(&mut self, position: Position, batch: &[u8]) {
        assert_eq!(position.index, self.seen.applied.len() as u64 + 1, "batches come in order");
        self.seen.applied.push((position.term, batch[0]));
    }

    fn confirm_reads(&mut self, _: u64, index: u64) {
        self.seen.confirmed = Some(index);
    }

    fn catch_up(&mut self, position: Position) {
        assert!(position.index <= self.seen.applied.len() as u64, "no log is ever trimmed");
    }

    fn interrupt(&mut self) {
        self.seen.adopted += 1;
    }

    fn is_arbiter(&self) -> bool {
        false
    }

    fn propose(&mut self, _: Decree) {
        unreachable!("the checker is the arbiter");
    }

    fn appeal(&mut self) {
        unreachable!("no time passes");
    }

    fn registers(&mut self) -> &mut dyn Registers {
        self.store.as_mut().expect("only a protocol that orders each key asks")
    }

    fn is_awaited(&self, ticket: u64) -> bool {
        !self.seen.given_up.contains(&ticket)
    }

    fn finish(&mut self, ticket: u64, reply: Option<&[u8]>) {
        let reply = reply.expect("only a new view declines a call");
        let value = match Run::parse(reply).expect("a reply is a run").next() {
            Some(Outcome::Value { value, .. }) => Some(value[0]),
            Some(Outcome::Absent | Outcome::Written { .. }) => None,
            other => unreachable!("a put or get ended with {other:?}"),
        };
        self.seen.replies.push((ticket, value));
        self.seen.replies.sort_unstable();
    }

    fn report_damage(&mut self) {
        unreachable!("host memory is left alone");
    }

    fn retire(&mut self) {
        unreachable!("host memory is left alone");
    }
}
