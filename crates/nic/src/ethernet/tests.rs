use super::neighbours::{LIFETIME, NEIGHBOURS_MAX, PATIENCE};
use super::*;

const START: Duration = Duration::ZERO;

struct Cable {
    mac: Mac,
    sent: Vec<Vec<u8>>,
    arrived: VecDeque<Vec<u8>>,
}

impl Port for Cable {
    fn mac(&self) -> Mac {
        self.mac
    }

    fn stage(&mut self, head: &[u8], body: &[u8]) {
        self.sent.push([head, body].concat());
    }

    fn flush(&mut self) -> io::Result<bool> {
        Ok(true)
    }

    fn receive(&mut self, into: &mut Frame) -> io::Result<Option<usize>> {
        let frame = self.arrived.pop_front();
        Ok(frame.inspect(|frame| into[..frame.len()].copy_from_slice(frame)).map(|it| it.len()))
    }
}

fn address(number: u8) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::new(10, 0, 0, number), 7000)
}

/// A host on 10.0.0.0/16, whose gateway is host 9.
fn host(number: u8) -> Stack<Cable> {
    let mac = [2, 0, 0, 0, 0, number];
    let routes = vec![
        Route::new(Ipv4Addr::UNSPECIFIED, 0, Way::Gateway(*address(9).ip())),
        Route::new(*address(number).ip(), 16, Way::Direct),
        Route::new(Ipv4Addr::new(10, 1, 0, 0), 16, Way::Elsewhere),
    ];
    let cable = Cable { mac, sent: Vec::new(), arrived: VecDeque::new() };
    let mut stack = Stack::new(cable, address(number), routes);
    stack.port.sent.clear();
    stack
}

fn feed(to: &mut Stack<Cable>, frames: Vec<Vec<u8>>) -> Vec<(SocketAddrV4, Vec<u8>)> {
    let mut delivered = Vec::new();
    to.port.arrived.extend(frames);
    to.receive(START, usize::MAX, |from, bytes| delivered.push((from, bytes.to_vec()))).unwrap();
    delivered
}

fn carry(from: &mut Stack<Cable>, to: &mut Stack<Cable>) -> Vec<(SocketAddrV4, Vec<u8>)> {
    feed(to, std::mem::take(&mut from.port.sent))
}

/// Hosts 1 and 2, and a frame from the first that the second has yet to get.
fn acquainted() -> (Stack<Cable>, Stack<Cable>, Vec<u8>) {
    let (mut one, mut two) = (host(1), host(2));
    one.send(START, address(2), b"hello");
    carry(&mut one, &mut two);
    carry(&mut two, &mut one);
    let frame = one.port.sent.pop().unwrap();
    (one, two, frame)
}

#[test]
fn datagram_waits_for_its_next_hop_and_then_arrives() {
    let (_, mut two, frame) = acquainted();
    assert_eq!(feed(&mut two, vec![frame]), [(address(1), b"hello".to_vec())]);
}

#[test]
fn distant_address_is_reached_through_the_gateway() {
    let (mut one, mut gateway) = (host(1), host(9));
    let distant = "192.0.2.1:7000".parse().unwrap();
    one.send(START, distant, b"far");
    carry(&mut one, &mut gateway);
    carry(&mut gateway, &mut one);
    let expected = Packet::Udp { from: address(1), to: distant, payload: &mut { *b"far" } };
    assert_eq!(Packet::parse(&mut one.port.sent[0], gateway.port.mac), Some(expected));
}

#[test]
fn own_loopback_and_group_addresses_and_other_interfaces_are_not_reached() {
    for ip in ["10.0.0.1", "127.0.0.1", "0.0.0.0", "224.0.0.1", "255.255.255.255", "10.1.0.1"] {
        assert!(!host(1).reaches(ip.parse().unwrap()), "{ip}");
    }
}

#[test]
fn silent_neighbour_is_asked_at_a_bounded_pace_and_holds_a_bounded_queue() {
    let mut one = host(1);
    (0..2 * HELD_MAX).for_each(|_| one.send(START, address(2), b"hello"));
    assert_eq!((one.port.sent.len(), one.held.len()), (1, HELD_MAX));
    one.send(PATIENCE, address(2), b"hello");
    assert_eq!(one.port.sent.len(), 2);
}

#[test]
fn neighbour_with_a_new_card_is_found_again() {
    let (mut one, mut two, _) = acquainted();
    two.station.mac[1] = 1;
    one.send(LIFETIME, address(2), b"lost");
    assert_eq!(carry(&mut one, &mut two), []);
    carry(&mut two, &mut one);
    one.send(START, address(2), b"found");
    assert_eq!(carry(&mut one, &mut two), [(address(1), b"found".to_vec())]);
}

#[test]
fn flood_of_silent_addresses_does_not_push_out_a_neighbour() {
    let (mut one, mut two, _) = acquainted();
    for number in 0..4 * NEIGHBOURS_MAX as u32 {
        one.send(START, SocketAddrV4::new(Ipv4Addr::from_bits(0x0a00_0100 + number), 1), b"");
    }
    one.send(START, address(2), b"still known");
    assert_eq!(carry(&mut one, &mut two).len(), 1);
}

#[test]
fn padding_is_ignored_and_a_frame_cut_short_is_dropped() {
    let (_, mut two, frame) = acquainted();
    assert_eq!(feed(&mut two, vec![[&frame[..], &[0; 13]].concat()])[0].1, b"hello");
    assert_eq!(feed(&mut two, (0..frame.len()).map(|end| frame[..end].to_vec()).collect()), []);
}

#[test]
fn no_altered_header_delivers_bytes_from_outside_the_payload() {
    let (_, mut two, frame) = acquainted();
    for (at, value) in (0..42).flat_map(|at| (0..=255).map(move |value| (at, value))) {
        let mut altered = frame.clone();
        altered[at] = value;
        let delivered = feed(&mut two, vec![altered]);
        assert!(delivered.iter().all(|(_, payload)| b"hello".starts_with(payload)));
        let is_guarded = matches!(at, 0..6 | 12..34 | 36..38) && value != frame[at];
        assert!(!is_guarded || delivered.is_empty(), "byte {at} set to {value}");
    }
}
