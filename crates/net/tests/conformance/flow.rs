//! How bytes move: whole, in order, and no faster than they are read.

use std::sync::mpsc;
use std::thread;

use recipe_net::Transport;
use recipe_wire::frame::LENGTH_BYTES;

use crate::node::{Echo, Node, pattern};

crate::conformance!(
    messages_of_every_size_are_echoed,
    large_messages_cross_in_both_directions_at_once,
    stalled_reader_congests_only_its_link_and_loses_nothing,
);

fn messages_of_every_size_are_echoed(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let id = node.connect(&echo.address);
    for power in 0..=22 {
        // A frame adds 24 bytes, so some of these fill a buffer exactly.
        for length in [1_usize << power, (1_usize << power).saturating_sub(24)] {
            node.assert_echo(id, &pattern(power, length));
        }
    }
}

fn large_messages_cross_in_both_directions_at_once(transport: Transport) {
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let id = node.connect(&echo.address);
    node.assert_echo(id, b"admit me");
    // The first is on its way back while the others are still on their way out.
    let sent: Vec<_> = (0..4).map(|seed| (id, pattern(seed, 8 << 20))).collect();
    sent.iter().for_each(|(_, message)| node.party.send(id, message));
    node.until(|party| party.messages.len() == sent.len());
    assert!(node.party.messages == sent);
}

fn stalled_reader_congests_only_its_link_and_loses_nothing(transport: Transport) {
    const MESSAGES: usize = 48;
    // Each fills whole frames. Otherwise a turn could end one more with the same input.
    let message = pattern(7, (1 << 20) - LENGTH_BYTES);
    let (mut reader, address) = Node::listening(transport);
    let ((stall, has_stalled), (resume, resumed)) = (mpsc::channel(), mpsc::channel());
    let reader = thread::spawn(move || {
        reader.until(|party| !party.up.is_empty());
        stall.send(()).unwrap();
        resumed.recv().unwrap();
        while reader.party.messages.len() < MESSAGES {
            let before = reader.party.messages.len();
            reader.step();
            assert!(reader.party.messages.len() - before <= 2, "a turn's input is bounded");
        }
        reader.party.messages
    });
    let (echo, mut node) = (Echo::start(transport), Node::dialing(transport));
    let (stalled, other) = (node.connect(&address), node.connect(&echo.address));
    has_stalled.recv().unwrap();
    (0..MESSAGES).for_each(|_| node.party.send(stalled, &message));
    // Enough turns to send it all, if the transport took more than its socket does.
    (0..200).for_each(|_| node.assert_echo(other, b"still here"));
    assert!(node.party.links.is_congested(stalled));

    resume.send(()).unwrap();
    node.until(|party| !party.down.is_empty());
    assert_eq!(node.party.drained, [stalled]);
    assert!(reader.join().unwrap().iter().all(|(_, received)| *received == message));
}
