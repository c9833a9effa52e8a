//! The bounds of each check. Replicas are known by their places, from zero.

use recipe_model::System;
use recipe_model::abd::{self, Abd, Call};
use recipe_model::datagrams::{self, DatagramLink};
use recipe_model::lineups::Event::{Read, Submit, Suspect};
use recipe_model::lineups::{Event, Lineups, Script};
use recipe_model::seats::Seats;
use recipe_model::stream::Stream;
use recipe_model::window::Window;

pub fn stream() -> impl System {
    Stream::new([2, 1])
}

const LINK: datagrams::Script = datagrams::Script {
    starts_up: true,
    messages: [1, 0],
    timers: [0, 0],
    resets: false,
    replays: 1,
};

pub fn datagrams_with_a_resend() -> impl System {
    DatagramLink::new(datagrams::Script { messages: [2, 0], timers: [1, 0], ..LINK })
}

pub fn datagrams_from_the_first_knock() -> impl System {
    DatagramLink::new(datagrams::Script { starts_up: false, timers: [1, 0], ..LINK })
}

pub fn datagrams_with_a_reset() -> impl System {
    DatagramLink::new(datagrams::Script { messages: [2, 0], resets: true, replays: 0, ..LINK })
}

pub fn window() -> impl System {
    Window { segments: 4, datagrams: 6 }
}

pub fn seats() -> impl System {
    Seats(3)
}

pub fn abd_with_rival_puts() -> impl System {
    let clients = vec![vec![Call::Put(0), Call::Get(1)], vec![Call::Put(1)]];
    Abd::new(recipe_protocols::abd, abd::Script { clients, cuts: Vec::new() })
}

pub fn abd_with_an_abandoned_put() -> impl System {
    let clients = vec![vec![Call::ImpatientPut(0)], vec![Call::Get(0), Call::Get(1)]];
    Abd::new(recipe_protocols::abd, abd::Script { clients, cuts: vec![(0, 1)] })
}

fn anywhere(event: fn(usize) -> Event) -> Vec<Event> {
    (0..3).map(event).collect()
}

/// Every lineup that leaves one replica out.
fn pairs() -> Vec<Vec<usize>> {
    [[0, 1], [0, 2], [1, 2], [1, 0], [2, 0], [2, 1]].map(Vec::from).into()
}

fn chain(events: Vec<Vec<Event>>, lineups: Vec<Vec<Vec<usize>>>) -> impl System {
    Lineups::new("chain", recipe_protocols::chain, Script { events, lineups, prompt: Vec::new() })
}

pub fn chain_that_takes_a_member_back() -> impl System {
    let lineups = vec![vec![vec![0, 1]], vec![vec![1, 2], vec![2, 0]]];
    chain(vec![vec![Submit(0)], vec![Submit(1)]], lineups)
}

pub fn chain_with_a_read() -> impl System {
    chain(vec![vec![Submit(0)], anywhere(Read)], vec![pairs()])
}

/// Replica 0 is the one that the others give up on. Between those two, messages take no time.
fn allconcur(events: &[Event], lineups: Vec<Vec<Vec<usize>>>) -> impl System + use<> {
    let (events, prompt) =
        (events.iter().map(|&event| vec![event]).collect(), vec![(1, 2), (2, 1)]);
    Lineups::new("allconcur", recipe_protocols::allconcur, Script { events, lineups, prompt })
}

pub fn allconcur_with_suspicion() -> impl System {
    allconcur(&[Submit(0), Submit(1), Suspect(1, 0), Suspect(2, 0)], Vec::new())
}

pub fn allconcur_with_a_new_lineup() -> impl System {
    allconcur(&[Submit(0), Submit(1)], vec![vec![vec![1, 2]]])
}
