//! Real links over datagrams: cookies, handshakes, sealing, acknowledgements, resends and closing.
//!
//! As for a [stream](crate::stream), the network may hand anything that either end ever sent to
//! either end. It loses and reorders freely, and repeats or reflects a few times.

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use recipe_shield::{
    Batch, Datagrams, Entropy, Event, Keys, LinkId, Links, Order, Protection, Standing,
};
use recipe_wire::frame::Messages;

use crate::System;
use crate::atlas::{Atlas, Machine, Point};

const DIALLER: usize = 0;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Input {
    Send,
    Receive(Arc<[u8]>),
    Wait,
    Reset,
}

/// One end's record of a link that came up.
#[derive(Clone, Hash)]
struct Life {
    id: LinkId,
    hash: [u8; 32],
    is_down: bool,
    sent: Vec<Vec<u8>>,
    accepted: Vec<Vec<u8>>,
}

#[derive(Clone, Default, Hash)]
struct Seen {
    lives: Vec<Life>,
    transmitted: BTreeSet<Arc<[u8]>>,
    waits: usize,
    was_reset: bool,
}

impl Seen {
    /// The newest link, while it is up.
    fn current(&self) -> Option<&Life> {
        self.lives.last().filter(|life| !life.is_down)
    }

    fn life(&mut self, id: LinkId) -> Option<&mut Life> {
        self.lives.iter_mut().find(|life| life.id == id)
    }
}

struct End {
    side: usize,
    now: Duration,
    links: Links,
    datagrams: Datagrams,
    batch: Batch,
    seen: Seen,
}

fn address(side: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], side as u16))
}

impl End {
    fn new(side: usize) -> Self {
        let (now, mut entropy) = (Duration::ZERO, Entropy::from_seed(side as u64));
        let mut datagrams = Datagrams::new(entropy.fork(), 0);
        let mut links = Links::new(Keys::new(&entropy.secret()), entropy);
        match side {
            DIALLER => drop(links.dial(now, "there")),
            _ => datagrams.listen(),
        }
        let (batch, seen) = Default::default();
        let mut end = Self { side, now, links, datagrams, batch, seen };
        end.turn();
        end
    }

    fn turn(&mut self) {
        let Self { side, now, links, datagrams, batch, seen } = self;
        datagrams.measure(|_| 0);
        while let Some(event) = links.next_event(*now) {
            match event {
                Event::Up(id, binding) => {
                    links.admit(*now, id, Standing::Replica, Protection::Confidential);
                    let (sent, accepted, is_down) = Default::default();
                    seen.lives.push(Life { id, hash: binding.hash.0, is_down, sent, accepted });
                }
                Event::Readable(id) => {
                    let mut messages = Messages::default();
                    links.read(id, &mut messages);
                    let life = seen.life(id).expect("only a link that came up is readable");
                    life.accepted.extend(messages.iter().map(|message| message.to_vec()));
                }
                Event::Drained(_) => {}
                Event::Down(id, _) => seen.life(id).into_iter().for_each(|it| it.is_down = true),
            }
        }
        while let Some(order) = links.next_order() {
            match order {
                Order::Dial(id, _) => datagrams.dial(links, id, vec![address(1 - *side)]),
                Order::Send(id) => datagrams.send(*now, links, id, batch),
                Order::Close(id) => datagrams.close(*now, id),
            }
        }
        datagrams.transmit(*now, links, batch);
        seen.transmitted.extend(batch.datagrams().map(|(_, datagram)| datagram.into()));
        batch.clear();
        if links.has_events() {
            self.turn();
        }
    }
}

impl Hash for End {
    /// The keys follow from the handshakes, and those are in what was seen.
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.now, &self.datagrams, &self.seen).hash(hasher);
    }
}

impl Machine for End {
    type Input = Input;
    type Output = ();
    type Seen = Seen;

    fn step(&mut self, input: &Input) {
        let Self { side, now, links, datagrams, batch, seen } = self;
        match input {
            Input::Send => {
                let life = seen.lives.last_mut().expect("a link is up");
                let message = vec![*side as u8, life.id.0 as u8, life.sent.len() as u8];
                links.send_bytes(life.id, &message);
                life.sent.push(message);
            }
            Input::Receive(bytes) => {
                datagrams.receive(*now, links, address(1 - *side), &mut bytes.to_vec(), batch);
            }
            Input::Wait if datagrams.deadline() == Duration::MAX => {}
            Input::Wait => (*now, seen.waits) = (datagrams.deadline().max(*now), seen.waits + 1),
            Input::Reset => {
                links.close(seen.current().expect("a link is up").id);
                seen.was_reset = true;
                links.dial(*now, "there");
            }
        }
        self.turn();
    }

    fn seen(&self) -> Seen {
        self.seen.clone()
    }
}

/// The bounds of a check. Each pair is for the dialler and the listener.
#[derive(Debug)]
pub struct Script {
    /// Whether faults begin only once the first link is up and idle.
    pub starts_up: bool,
    /// How many messages it sends on its first link. On a second, the dialler sends one.
    pub messages: [usize; 2],
    /// How often its clock moves on to its next deadline.
    pub timers: [usize; 2],
    /// Whether the dialler may close its link once, and dial again.
    pub resets: bool,
    /// How many repeated or reflected datagrams have an effect. Any number may have none.
    pub replays: usize,
}

/// A dialler and a listener, under a script.
pub struct DatagramLink {
    atlas: Atlas<End>,
    script: Script,
}

/// One step of a [`DatagramLink`]. Side 0 dials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// This side sends its next message.
    Send(usize),
    /// This side's next deadline comes.
    Wait(usize),
    /// This side closes its link.
    Reset(usize),
    /// This side is handed what a side transmitted, by its index in the order of their bytes.
    Receive(usize, usize, usize),
}

/// One state of a [`DatagramLink`].
#[derive(Clone, PartialEq, Hash)]
pub struct State {
    ends: [Point<Seen>; 2],
    /// What has reached the end that it was meant for.
    arrived: BTreeSet<Arc<[u8]>>,
    replays: usize,
}

impl State {
    fn arrivals(&self, side: usize, from: usize) -> impl Iterator<Item = Action> + use<> {
        (0..self.ends[from].transmitted.len()).map(move |index| Action::Receive(side, from, index))
    }
}

impl DatagramLink {
    /// Checks real links within these bounds.
    pub fn new(script: Script) -> Self {
        Self { atlas: Atlas::new(End::new), script }
    }

    /// Hands each end what the other sent, once, until neither has more to say.
    fn connect(&self, State { ends, arrived, .. }: &mut State) {
        while let Some((side, datagram)) = (0..2).find_map(|side| {
            Some((side, ends[1 - side].transmitted.difference(arrived).next()?.clone()))
        }) {
            arrived.insert(datagram.clone());
            ends[side] = self.atlas.step(&ends[side], Input::Receive(datagram)).0;
        }
    }
}

impl System for DatagramLink {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        format!("datagrams, {:?}", self.script)
    }

    fn start(&self) -> Vec<State> {
        let ends = [0, 1].map(|side| self.atlas.boot(side));
        let mut state = State { ends, arrived: BTreeSet::new(), replays: 0 };
        if self.script.starts_up {
            self.connect(&mut state);
        }
        vec![state]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let (Script { messages, timers, resets, .. }, mut actions) = (&self.script, Vec::new());
        for (side, end) in state.ends.iter().enumerate() {
            actions.extend((0..2).flat_map(|from| state.arrivals(side, from)));
            actions.extend((end.waits < timers[side]).then_some(Action::Wait(side)));
            if let Some(life) = end.current() {
                let quota =
                    if end.lives.len() > 1 { usize::from(side == DIALLER) } else { messages[side] };
                actions.extend((life.sent.len() < quota).then_some(Action::Send(side)));
                let may_reset = *resets && side == DIALLER && !end.was_reset;
                actions.extend(may_reset.then_some(Action::Reset(side)));
            }
        }
        actions
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        let (side, input) = match action {
            Action::Send(side) => (side, Input::Send),
            Action::Wait(side) => (side, Input::Wait),
            Action::Reset(side) => (side, Input::Reset),
            Action::Receive(side, from, index) => {
                let datagram = state.ends[from].transmitted.iter().nth(index)?.clone();
                state.replays +=
                    usize::from(from == side || !state.arrived.insert(datagram.clone()));
                (side, Input::Receive(datagram))
            }
        };
        if state.replays > self.script.replays {
            return None;
        }
        let next = self.atlas.step(&state.ends[side], input).0;
        (std::mem::replace(&mut state.ends[side], next) != state.ends[side]).then_some(state)
    }

    fn violation(&self, State { ends, .. }: &State) -> Option<&'static str> {
        let mut lives = (0..2).flat_map(|side| ends[side].lives.iter().map(move |it| (side, it)));
        let twins = |side: usize, hash| ends[side].lives.iter().filter(move |it| it.hash == hash);
        let is_sound = |(side, life): (usize, &Life)| {
            life.accepted.is_empty()
                || twins(1 - side, life.hash).any(|twin| twin.sent.starts_with(&life.accepted))
        };
        if !lives.clone().all(is_sound) {
            Some("an end accepts what the other end of its link sent, once and in order")
        } else if lives.any(|(side, life)| twins(side, life.hash).count() > 1) {
            Some("a reset makes a new link")
        } else {
            None
        }
    }

    /// Every message has arrived, both before any reset and after it.
    fn is_goal(&self, State { ends, .. }: &State) -> bool {
        let Script { messages, resets, .. } = self.script;
        let lives = ends.iter().flat_map(|end| &end.lives);
        let accepted: usize = lives.map(|life| life.accepted.len()).sum();
        accepted == usize::from(resets) + messages.iter().sum::<usize>()
    }
}
