//! The bounds of each check. Replicas are known by their places, from zero.

use recipe_model::System;
use recipe_model::abd::{self, Abd, Call};
use recipe_model::datagrams::{self, DatagramLink};
use recipe_model::lineups::Event::{Cut, Read, Submit, Suspect};
use recipe_model::lineups::{Event, Lineups, Script};
use recipe_model::seats::Seats;
use recipe_model::stream::Stream;
use recipe_model::window::Window;

pub fn stream() -> impl System {
    Stream::new([2, 1])
}

fn n(i: usize) -> usize {
    std::env::var("N").unwrap().split(',').nth(i).unwrap().parse().unwrap()
}
pub fn datagrams() -> impl System {
    DatagramLink::new(datagrams::Script {
        starts_up: n(0) == 1,
        messages: [n(1), n(2)],
        timers: [n(3), n(4)],
        resets: n(5) == 1,
        datagrams: n(6),
    })
}

pub fn window() -> impl System {
    Window { segments: n(0) as u8, datagrams: n(1) as u64 }
}

pub fn seats() -> impl System {
    Seats(4)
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
    Lineups::new("chain", recipe_protocols::chain, Script { events, lineups })
}

pub fn chain_with_a_new_lineup() -> impl System {
    chain(vec![vec![Submit(0)], anywhere(Submit)], vec![pairs()])
}

pub fn chain_with_two_new_lineups() -> impl System {
    chain(vec![vec![Submit(0)], vec![Submit(1)]], vec![vec![vec![1, 2]], vec![vec![0, 2]]])
}

pub fn chain_with_a_read() -> impl System {
    chain(vec![vec![Submit(0)], anywhere(Read)], vec![pairs()])
}

fn allconcur(events: Vec<Vec<Event>>, lineups: Vec<Vec<Vec<usize>>>) -> impl System {
    Lineups::new("allconcur", recipe_protocols::allconcur, Script { events, lineups })
}

pub fn allconcur_with_suspicion() -> impl System {
    let events = [Submit(0), Submit(1), Suspect(1, 0), Suspect(2, 0)];
    allconcur(events.map(|event| vec![event]).into(), Vec::new())
}

pub fn allconcur_with_a_new_lineup() -> impl System {
    allconcur(vec![vec![Submit(0)], vec![Submit(1)], vec![Cut(1, 0)]], vec![vec![vec![1, 2]]])
}
