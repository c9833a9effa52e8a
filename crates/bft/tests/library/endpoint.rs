use std::sync::mpsc;
use std::time::{Duration, Instant};

use recipe_bft::endpoint::Event;
use recipe_bft::{Endpoint, ErrorKind, Incarnation, LocalCluster, Seat};

use crate::PATIENCE;

/// The bodies of the requests that a handler has had.
type Seen = Vec<Vec<u8>>;

/// A cluster whose seats are handed to the test's own thread.
fn seats<const N: usize>() -> (LocalCluster, [Seat; N], mpsc::Receiver<Seat>) {
    let (sender, receiver) = mpsc::channel();
    let cluster = LocalCluster::start("own", N, move |seat| {
        sender.send(seat).unwrap();
        Ok(())
    });
    let cluster = cluster.unwrap();
    let mut seats = [(); N].map(|()| receiver.recv_timeout(PATIENCE).unwrap());
    seats.sort_by_key(|seat| seat.name().to_owned());
    (cluster, seats, receiver)
}

fn endpoints<const N: usize>() -> [Endpoint<Seen>; N] {
    let (_cluster, seats, _) = seats();
    let name = seats[0].claimed_cluster();
    seats.map(|seat| Endpoint::attest(seat, &name, PATIENCE).unwrap())
}

/// Polls both until `first` has an event.
fn next_event(first: &mut Endpoint<Seen>, other: &mut Endpoint<Seen>, seen: &mut Seen) -> Event {
    let start = Instant::now();
    loop {
        other.poll(seen, Duration::ZERO).unwrap();
        if let Some(event) = first.poll(&mut Vec::new(), Duration::from_millis(1)).unwrap() {
            return event;
        }
        assert!(start.elapsed() < PATIENCE, "no event came");
    }
}

fn connected_pair() -> [Endpoint<Seen>; 2] {
    let [mut a, mut b] = endpoints();
    assert!(matches!(next_event(&mut b, &mut a, &mut Vec::new()), Event::Connected(_)));
    assert!(a.is_connected(b.me()));
    [a, b]
}

#[test]
fn requests_arrive_once_and_in_order_and_responses_name_their_call() {
    let [mut a, mut b] = connected_pair();
    b.register(7, |seen, endpoint, request| {
        seen.push(request.body().to_vec());
        let length = request.body().len();
        endpoint.respond(request, &length.to_le_bytes())
    });
    let bodies: Seen = (0..50).map(|n| vec![n as u8; n * n * 40]).collect();
    let calls: Vec<_> = bodies.iter().map(|body| a.send(b.me(), 7, body).unwrap()).collect();
    let mut seen = Vec::new();
    for (sent, expected) in bodies.iter().zip(calls) {
        let Event::Response { from, call, body, .. } = next_event(&mut a, &mut b, &mut seen) else {
            panic!("expected a response");
        };
        assert_eq!((from, call, body), (b.me(), expected, sent.len().to_le_bytes().to_vec()));
    }
    assert_eq!(seen, bodies);
}

#[test]
fn sender_is_held_back_while_its_peer_does_not_read() {
    let [mut a, b] = connected_pair();
    let error = (0..10).find_map(|_| a.send(b.me(), 0, &vec![0; 1 << 20]).err()).unwrap();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    let error = a.send(b.me(), 0, &vec![0; (16 << 20) + 1]).unwrap_err();
    assert_eq!(error.to_string(), "the message is over the limit of 16 MiB");
}

#[test]
fn lost_peer_is_a_link_reset() {
    let [mut a, b] = connected_pair();
    let lost = b.me();
    drop(b);
    let event = a.poll(&mut Vec::new(), PATIENCE).unwrap();
    assert!(matches!(event, Some(Event::LinkReset(peer)) if peer == lost));
    assert_eq!(a.send(lost, 0, b"").unwrap_err().kind(), ErrorKind::Unavailable);
}

#[test]
fn seat_has_only_one_founder() {
    let (mut cluster, [first, _vacant], later) = seats();
    let name = first.claimed_cluster();
    drop(Endpoint::<()>::attest(first, &name, PATIENCE).unwrap());
    cluster.restart("n1").unwrap();
    let second = Endpoint::<()>::attest(later.recv().unwrap(), &name, Duration::from_secs(1));
    assert!(second.unwrap_err().to_string().contains("one process for each seat"));
}

#[test]
fn seat_in_a_cluster_of_the_hosts_own_is_refused() {
    let ((_ours, [ours], _), (_theirs, [theirs], _)) = (seats(), seats());
    let error = Endpoint::<()>::attest(theirs, &ours.claimed_cluster(), PATIENCE).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused);
}

#[test]
fn shielded_message_is_accepted_once_in_order_unaltered_and_by_its_receiver_alone() {
    let [mut a, mut b, mut c] = endpoints();
    let [first, second] = [b"secret-1", b"secret-2"].map(|body| a.shield(b.me(), body).unwrap());
    assert!(!first.windows(6).any(|window| window == b"secret"));
    let refusal = |by: &mut Endpoint<Seen>, bytes: &[u8]| by.verify(bytes).unwrap_err().kind();

    assert_eq!(refusal(&mut a, &first), ErrorKind::Tampered);
    assert_eq!(refusal(&mut c, &first), ErrorKind::Tampered);
    for at in 0..first.len() {
        let mut altered = first.clone();
        altered[at] ^= 2;
        assert_eq!(refusal(&mut b, &altered), ErrorKind::Tampered);
        assert_eq!(refusal(&mut b, &first[..at]), ErrorKind::Tampered);
    }
    assert_eq!(refusal(&mut b, &second), ErrorKind::OutOfOrder);
    assert_eq!(b.verify(&first).unwrap(), (a.me(), b"secret-1".to_vec()));
    assert_eq!(refusal(&mut b, &first), ErrorKind::OutOfOrder);
    assert_eq!(b.verify(&second).unwrap(), (a.me(), b"secret-2".to_vec()));
    assert_eq!(a.shield(Incarnation(4), b"").unwrap_err().kind(), ErrorKind::Refused);
}

#[test]
fn shielded_message_of_another_cluster_is_refused() {
    let ([mut ours], [mut theirs]) = (endpoints(), endpoints());
    let foreign = theirs.shield(ours.me(), b"hello").unwrap();
    assert_eq!(ours.verify(&foreign).unwrap_err().kind(), ErrorKind::Tampered);
}

#[test]
fn store_returns_the_last_value_and_names_its_limits() {
    let [endpoint] = endpoints();
    let mut store = endpoint.open_store().unwrap();
    assert_eq!(store.get(b"key").unwrap(), None);
    store.write(b"key", b"old").unwrap();
    store.write(b"key", b"new").unwrap();
    assert_eq!(store.get(b"key").unwrap(), Some(b"new".to_vec()));
    assert!(store.write(&[0; 4097], b"").unwrap_err().to_string().contains("4 KiB"));
}
