//! Real links on streams, from their handshakes on, and across a reset.
//!
//! The network records all that either end transmits, and may hand any piece to either end any
//! number of times. That covers loss, duplication, reordering, reflection and replay.

use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use recipe_shield::{Entropy, Event, Keys, LinkId, Links};
use recipe_wire::frame::Messages;

use crate::System;
use crate::atlas::{Atlas, Machine, Point};

const NOW: Duration = Duration::ZERO;
const DIALLER: usize = 0;
/// Longer than any message of the handshake, so that a stray frame there is judged at once.
const MESSAGE_BYTES: usize = 100;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Input {
    Send,
    Receive(Arc<[u8]>),
}

#[derive(Clone, Default, Hash)]
struct Seen {
    is_down: bool,
    /// The handshake hash, once the link is up.
    hash: Option<[u8; 32]>,
    sent: Vec<Vec<u8>>,
    accepted: Vec<Vec<u8>>,
    transmitted: Vec<Arc<[u8]>>,
}

/// One end of one link. Its place is its side, and two more for each reset before it.
struct End {
    place: usize,
    links: Links,
    link: LinkId,
    seen: Seen,
    /// Stands for the secret state of the link, and goes with it.
    inputs: Vec<Input>,
}

impl End {
    fn new(place: usize) -> Self {
        let side = place % 2;
        let mut entropy = Entropy::from_seed(side as u64);
        let mut links = Links::new(Keys::new(&entropy.secret()), entropy);
        let open = |links: &mut Links| match side {
            DIALLER => links.dial(NOW, "there"),
            _ => links.accept(NOW),
        };
        for _ in 0..place / 2 {
            let earlier = open(&mut links);
            links.close(earlier);
            while links.next_event(NOW).is_some() {}
        }
        let link = open(&mut links);
        let mut end = Self { place, links, link, seen: Seen::default(), inputs: Vec::new() };
        if side == DIALLER {
            end.turn();
        }
        end
    }

    fn turn(&mut self) {
        let (mut messages, mut bytes) = (Messages::default(), Vec::new());
        while let Some(event) = self.links.next_event(NOW) {
            match event {
                Event::Up(_, binding) => self.seen.hash = Some(binding.hash.0),
                Event::Readable(link) => {
                    self.links.read(link, &mut messages);
                    self.seen.accepted.extend(messages.iter().map(|message| message.to_vec()));
                }
                Event::Drained(_) => {}
                Event::Down(..) => (self.seen.is_down, self.inputs) = (true, Vec::new()),
            }
        }
        if self.links.transmit(self.link, &mut bytes) {
            self.seen.transmitted.push(bytes.into());
        }
    }
}

impl Hash for End {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (&self.seen, &self.inputs).hash(hasher);
    }
}

impl Machine for End {
    type Input = Input;
    type Output = ();
    type Seen = Seen;

    fn step(&mut self, input: &Input) {
        self.inputs.push(input.clone());
        match input {
            Input::Send => {
                let message =
                    [self.place as u8, self.seen.sent.len() as u8].repeat(MESSAGE_BYTES / 2);
                self.links.send_bytes(self.link, &message);
                self.seen.sent.push(message);
            }
            Input::Receive(bytes) => self.links.receive(NOW, self.link, bytes),
        }
        self.turn();
    }

    fn seen(&self) -> Seen {
        self.seen.clone()
    }
}

/// A dialler and a listener, each of which may reset its link once.
pub struct Stream {
    atlas: Atlas<End>,
    messages: [usize; 2],
}

/// One step of a [`Stream`]. Side 0 dials.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// This side sends its next message.
    Send(usize),
    /// This side gives up its link, and starts another.
    Reset(usize),
    /// This side is handed the piece at an index of what the end at a place transmitted.
    Receive(usize, usize, usize),
}

/// One state of a [`Stream`]: the ends that have begun, by place.
#[derive(Clone, PartialEq, Hash)]
pub struct State([Option<Point<Seen>>; 4]);

impl State {
    fn ends(&self) -> impl Iterator<Item = (usize, &Point<Seen>)> {
        self.0.iter().enumerate().filter_map(|(place, end)| Some((place, end.as_ref()?)))
    }

    fn current(&self, side: usize) -> (usize, &Point<Seen>) {
        self.ends().filter(|(place, _)| place % 2 == side).last().expect("each side has an end")
    }
}

impl Stream {
    /// On each link the dialler and the listener send at most this many messages.
    pub fn new(messages: [usize; 2]) -> Self {
        Self { atlas: Atlas::new(End::new), messages }
    }
}

impl System for Stream {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        let [there, back] = self.messages;
        format!("stream, {there} messages there and {back} back, a reset at each end, any faults")
    }

    fn start(&self) -> Vec<State> {
        vec![State([Some(self.atlas.boot(0)), Some(self.atlas.boot(1)), None, None])]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let mut actions = Vec::new();
        for side in 0..2 {
            let (place, end) = state.current(side);
            if place == side {
                actions.push(Action::Reset(side));
            }
            if end.is_down {
                continue;
            }
            if end.hash.is_some() && end.sent.len() < self.messages[side] {
                actions.push(Action::Send(side));
            }
            for (from, end) in state.ends() {
                actions
                    .extend((0..end.transmitted.len()).map(|it| Action::Receive(side, from, it)));
            }
        }
        actions
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        let (side, input) = match action {
            Action::Reset(side) => {
                state.0[side + 2] = Some(self.atlas.boot(side + 2));
                return Some(state);
            }
            Action::Send(side) => (side, Input::Send),
            Action::Receive(side, from, index) => {
                (side, Input::Receive(state.0[from].as_ref()?.transmitted[index].clone()))
            }
        };
        let (place, end) = state.current(side);
        state.0[place] = Some(self.atlas.step(end, input).0);
        Some(state)
    }

    fn violation(&self, state: &State) -> Option<&'static str> {
        let is_sound = |(place, end): (usize, &Point<Seen>)| {
            let twins = state.ends().filter(|&(other, it)| other != place && it.hash == end.hash);
            let mut sources = twins.filter(|(other, _)| other % 2 != place % 2);
            end.accepted.is_empty() || sources.any(|(_, it)| it.sent.starts_with(&end.accepted))
        };
        let is_shared = |side: usize| match (&state.0[side], &state.0[side + 2]) {
            (Some(old), Some(new)) => old.hash.is_some() && old.hash == new.hash,
            _ => false,
        };
        if !state.ends().all(is_sound) {
            Some("an end accepts what the other end of its link sent, once and in order")
        } else if (0..2).any(is_shared) {
            Some("a reset makes a new link")
        } else {
            None
        }
    }

    /// Every message has arrived, both before the reset and after it.
    fn is_goal(&self, state: &State) -> bool {
        let accepted: usize = state.ends().map(|(_, end)| end.accepted.len()).sum();
        accepted == 2 * self.messages.iter().sum::<usize>()
    }
}
