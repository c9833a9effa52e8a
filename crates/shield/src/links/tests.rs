use recipe_wire::frame::FrameError;

use super::bounds::{GREETING_PATIENCE, PATIENCE, STRANGERS_MAX};
use super::*;

const START: Duration = Duration::ZERO;

fn keys(seed: u64) -> Keys {
    Keys::new(&Entropy::from_seed(seed).secret())
}

fn party(seed: u64) -> Links {
    Links::new(keys(seed), Entropy::from_seed(seed + 100))
}

fn events(links: &mut Links, now: Duration) -> Vec<Event> {
    std::iter::from_fn(|| links.next_event(now)).collect()
}

fn output(links: &mut Links, id: LinkId) -> Vec<u8> {
    let mut bytes = Vec::new();
    while links.transmit(id, &mut bytes) {}
    bytes
}

fn connect(dialler: &mut Links, listener: &mut Links) -> (LinkId, LinkId) {
    let (out, into) = (dialler.dial(START, "there"), listener.accept(START));
    for _ in 0..2 {
        listener.receive(START, into, &output(dialler, out));
        dialler.receive(START, out, &output(listener, into));
    }
    (out, into)
}

fn frame(links: &mut Links, id: LinkId) -> Vec<u8> {
    links.send(id, |out| out.extend_from_slice(b"hello"));
    output(links, id)
}

#[test]
fn handshake_proves_both_keys_and_agrees_on_a_fresh_hash() {
    let (mut a, mut b) = (party(1), party(2));
    connect(&mut a, &mut b);
    connect(&mut a, &mut b);
    let (at_a, at_b) = (events(&mut a, START), events(&mut b, START));
    let ([Event::Up(_, a1), Event::Up(_, a2)], [Event::Up(_, b1), _]) = (&at_a[..], &at_b[..])
    else {
        panic!("{at_a:?} {at_b:?}");
    };
    assert_eq!((a1.remote, b1.remote), (keys(2).link_key(), keys(1).link_key()));
    assert_eq!(a1.hash, b1.hash);
    assert_ne!(a1.hash, a2.hash);
}

#[test]
fn reflected_and_spliced_frames_end_the_link() {
    let (mut a, mut b) = (party(1), party(2));
    let ((out, _), (_, other)) = (connect(&mut a, &mut b), connect(&mut a, &mut b));
    let frame = frame(&mut a, out);
    for (links, id) in [(&mut a, out), (&mut b, other)] {
        events(links, START);
        links.receive(START, id, &frame);
        assert_eq!(events(links, START), [Event::Down(id, FrameError::Forged.into())]);
    }
}

#[test]
fn last_message_is_read_before_the_link_goes_down() {
    let (mut a, mut b) = (party(1), party(2));
    let (out, into) = connect(&mut a, &mut b);
    events(&mut b, START);
    b.receive(START, into, &frame(&mut a, out));
    b.hang_up(into);
    assert_eq!(b.next_event(START), Some(Event::Readable(into)));
    let mut messages = Messages::default();
    b.read(into, &mut messages);
    assert_eq!(messages.iter().map(|message| message.to_vec()).collect::<Vec<_>>(), [b"hello"]);
    assert_eq!(events(&mut b, START), [Event::Down(into, LinkError::Disconnected)]);
}

#[test]
fn other_versions_garbage_and_weak_keys_are_refused_by_cause() {
    let weak = [&b"RCP\x01"[..], &[0; 32]].concat();
    for (bytes, cause) in [
        (&b"RCP\x09"[..], LinkError::Version(9)),
        (b"GET / HTTP/1.1", LinkError::Handshake),
        (&weak, LinkError::Handshake),
    ] {
        let mut links = party(1);
        let id = links.accept(START);
        links.receive(START, id, bytes);
        assert_eq!(events(&mut links, START), [Event::Down(id, cause)]);
    }
}

#[test]
fn dripping_stranger_is_dropped_but_an_idle_client_is_not() {
    let (mut a, mut b) = (party(1), party(2));
    let ((out, dripping), (_, idle)) = (connect(&mut a, &mut b), connect(&mut a, &mut b));
    b.admit(START, idle, Standing::Client, Protection::Confidential);
    let silent = b.accept(START);
    b.receive(PATIENCE / 2, dripping, &frame(&mut a, out));
    events(&mut b, PATIENCE / 2);
    assert_eq!(events(&mut b, PATIENCE), [Event::Down(silent, LinkError::Stalled)]);
    assert_eq!(events(&mut b, GREETING_PATIENCE), [Event::Down(dripping, LinkError::Stalled)]);
}

#[test]
fn flood_of_strangers_sheds_only_strangers() {
    let (mut a, mut b) = (party(1), party(2));
    let (_, client) = connect(&mut a, &mut b);
    b.admit(START, client, Standing::Client, Protection::Confidential);
    let dialled = b.dial(START, "there");
    for _ in 0..2 * STRANGERS_MAX {
        b.accept(START);
    }
    assert_eq!(b.links.len(), STRANGERS_MAX + 2);
    assert!(b.links.contains_key(&client) && b.links.contains_key(&dialled));
}

#[test]
fn client_that_never_reads_is_shed_before_a_replica() {
    let (mut a, mut b) = (party(1), party(2));
    let ((_, replica), (_, client)) = (connect(&mut a, &mut b), connect(&mut a, &mut b));
    b.admit(START, replica, Standing::Replica, Protection::Confidential);
    b.admit(START, client, Standing::Client, Protection::Confidential);
    events(&mut b, START);
    for id in [replica, client].repeat(7) {
        b.send(id, |out| out.resize(out.len() + (16 << 20), 0));
    }
    assert_eq!(events(&mut b, START), [Event::Down(client, LinkError::Shed)]);
}

#[test]
fn concealed_message_is_encrypted_on_an_integrity_only_link() {
    let (mut a, mut b) = (party(1), party(2));
    let (out, _) = connect(&mut a, &mut b);
    a.admit(START, out, Standing::Replica, Protection::IntegrityOnly);
    let is_readable = |bytes: Vec<u8>| bytes.windows(5).any(|window| window == b"hello");
    a.send_bytes(out, b"hello");
    a.conceal(out);
    assert!(!is_readable(output(&mut a, out)));
    assert!(is_readable(frame(&mut a, out)));
}
