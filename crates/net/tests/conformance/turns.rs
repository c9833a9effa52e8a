//! When the party gets a turn.

use std::time::Duration;

use recipe_net::Transport;

use crate::node::{Echo, Node};

crate::conformance!(
    idle_loop_sleeps_until_the_deadline,
    deadline_of_never_still_wakes_for_input,
    round_trip_takes_one_turn,
    pending_event_gets_a_turn_without_input,
    busy_polling_keeps_the_loop_awake_and_gives_no_idle_turn,
);

fn idle_loop_sleeps_until_the_deadline(transport: Transport) {
    let mut node = Node::dialing(transport);
    let deadline = node.event_loop.now() + Duration::from_millis(20);
    node.party.deadline = deadline;
    node.step();
    node.step();
    assert!(node.event_loop.now() >= deadline);
    assert_eq!(node.party.turns, 2);
}

fn deadline_of_never_still_wakes_for_input(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    node.party.deadline = Duration::MAX;
    let id = node.connect(&echo.address);
    node.assert_echo(id, b"hello");
}

fn round_trip_takes_one_turn(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let id = node.connect(&echo.address);
    node.party.turns = 0;
    (0..1000).for_each(|_| node.assert_echo(id, b"ping"));
    assert_eq!(node.party.turns, 1000);
}

fn pending_event_gets_a_turn_without_input(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let id = node.connect(&echo.address);
    node.party.links.close(id);
    node.step();
    assert_eq!(node.party.down.len(), 1);
}

fn busy_polling_keeps_the_loop_awake_and_gives_no_idle_turn(transport: Transport) {
    let sleeps = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let count = status.lines().find_map(|it| it.strip_prefix("voluntary_ctxt_switches:"));
        count.unwrap().trim().parse::<u64>().unwrap()
    };
    let echo = Echo::start(transport);
    let mut node = Node::dialing_with(transport, |builder| builder.busy_poll(Duration::MAX));
    let id = node.connect(&echo.address);
    let before = sleeps();
    node.party.turns = 0;
    (0..100).for_each(|_| node.assert_echo(id, b"ping"));
    assert_eq!(node.party.turns, 100);
    // A thread also sleeps for the kernel's own locks, now and then.
    assert!(sleeps() - before < 20);
}
