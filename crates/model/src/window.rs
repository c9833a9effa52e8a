//! The real window of a datagram link, without keys or timers, and so within wider bounds.
//!
//! Any segment that was sent and any acknowledgement that the receiver could have made may arrive,
//! any number of times. The sender may take any datagram for lost.

use std::collections::BTreeSet;

use recipe_shield::Protection;
use recipe_shield::window::{Receiver, Sender};

use crate::System;

/// A segment is one byte, its sequence, so the receiver holds this many that are early.
const CREDIT_BYTES: usize = 2;

/// The bounds of a check.
pub struct Window {
    /// How many segments there are, up to eight.
    pub segments: u8,
    /// How many datagrams may carry them.
    pub datagrams: u64,
}

/// The first missing segment, and the bits of those that are held after it.
type Acknowledgement = (u64, Option<u8>);

/// One step of a [`Window`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// The sender sends what is due, or else a new segment.
    Send,
    /// Its timer runs out.
    Expire,
    /// This segment arrives.
    Arrive(u8),
    /// This arrives, and datagrams below this number are taken for lost.
    Acknowledge(Acknowledgement, u64),
}

/// One state of a [`Window`].
#[derive(Clone, Default, PartialEq, Hash)]
pub struct State {
    sender: Sender,
    receiver: Receiver,
    /// How many segments, and how many datagrams, have left.
    segments: u8,
    datagrams: u64,
    acknowledgements: BTreeSet<Acknowledgement>,
    delivered: Vec<u8>,
    is_garbled: bool,
}

impl State {
    fn send(&mut self) -> Option<u8> {
        let segment = self.sender.send(self.datagrams)?;
        self.datagrams += 1;
        self.is_garbled |= segment.bytes != [segment.sequence as u8];
        Some(segment.sequence as u8)
    }

    fn arrive(&mut self, segment: u8) -> Acknowledgement {
        let deliver = |bytes: &[u8]| self.delivered.extend(bytes);
        self.receiver.receive(segment.into(), &[segment], CREDIT_BYTES, deliver);
        let mut held = Vec::new();
        self.receiver.put_held(&mut held);
        (self.receiver.next(), held.pop())
    }

    fn acknowledge(&mut self, (next, held): Acknowledgement, horizon: u64) {
        self.is_garbled |= self.sender.acknowledge(next, held.as_slice(), horizon).is_err();
    }

    /// Whether all arrives and is forgotten, if from now on the network only carries new datagrams.
    fn can_finish(mut self) -> bool {
        for _ in 0..self.segments {
            self.sender.expire();
            while let Some(segment) = self.send() {
                let acknowledgement = self.arrive(segment);
                self.acknowledge(acknowledgement, 0);
            }
        }
        let Self { sender, receiver, .. } = &self;
        self.delivered.iter().copied().eq(0..self.segments)
            && sender.kept_segments() + sender.flying_bytes() + receiver.held_bytes() == 0
    }
}

impl System for Window {
    type State = State;
    type Action = Action;

    fn bounds(&self) -> String {
        format!("window, {} segments in {} datagrams, any faults", self.segments, self.datagrams)
    }

    fn start(&self) -> Vec<State> {
        vec![State { acknowledgements: [(0, None)].into(), ..State::default() }]
    }

    fn actions(&self, state: &State) -> Vec<Action> {
        let mut actions = vec![Action::Expire];
        actions.extend((state.datagrams < self.datagrams).then_some(Action::Send));
        actions.extend((0..state.segments).map(Action::Arrive));
        for &it in &state.acknowledgements {
            actions.extend((0..=state.datagrams).map(|horizon| Action::Acknowledge(it, horizon)));
        }
        actions
    }

    fn next(&self, mut state: State, action: Action) -> Option<State> {
        match action {
            Action::Send => {
                if !state.sender.has_due() && state.segments < self.segments {
                    state.sender.push(&[state.segments], Protection::Confidential);
                    state.segments += 1;
                }
                state.send()?;
            }
            Action::Expire => state.sender.expire(),
            Action::Arrive(segment) => {
                let acknowledgement = state.arrive(segment);
                state.acknowledgements.insert(acknowledgement);
            }
            Action::Acknowledge(it, horizon) => state.acknowledge(it, horizon),
        }
        Some(state)
    }

    fn violation(&self, state: &State) -> Option<&'static str> {
        if !state.delivered.iter().copied().eq(0..state.delivered.len() as u8) {
            Some("segments are delivered once and in order")
        } else if state.is_garbled {
            Some("a segment keeps its bytes, and no acknowledgement is refused")
        } else if state.receiver.held_bytes() > CREDIT_BYTES {
            Some("the receiver keeps within its credit")
        } else if !state.clone().can_finish() {
            Some("a network that heals delivers everything")
        } else {
            None
        }
    }

    /// Every datagram has left, a segment was held, and all are acknowledged.
    fn is_goal(&self, state: &State) -> bool {
        (state.segments, state.datagrams) == (self.segments, self.datagrams)
            && state.acknowledgements.iter().any(|(_, held)| held.is_some())
            && state.sender.kept_segments() == 0
    }
}
