//! Two parties and a network that the test holds in its hands.

use recipe_wire::frame::Messages;

use super::channel::{DOUBT, KEEPALIVE, SILENCE_MAX};
use super::sealing::DATAGRAMS_PER_KEY;
use super::*;
use crate::{Event, Keys, LinkError, Order, Protection, Standing};

const STEP: Duration = Duration::from_micros(500);
const LINK: LinkId = LinkId(1);
const PAYLOAD_BYTES: [usize; 2] = [9000, 1400];

fn address(side: usize) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], side as u16))
}

struct End {
    links: Links,
    datagrams: Datagrams,
    batch: Batch,
    /// What a link that comes up is admitted as.
    standing: Option<Standing>,
    protection: Protection,
    messages: Vec<Vec<u8>>,
    down: Vec<LinkError>,
}

impl End {
    fn new(seed: u64, links: fn(Keys, Entropy) -> Links) -> Self {
        let mut entropy = Entropy::from_seed(seed);
        let mut datagrams = Datagrams::new(entropy.fork(), 256 << 10);
        datagrams.listen();
        let (links, batch) = (links(Keys::new(&entropy.secret()), entropy), Batch::default());
        let (standing, protection) = (Some(Standing::Replica), Protection::Confidential);
        Self {
            links,
            datagrams,
            batch,
            standing,
            protection,
            messages: Vec::new(),
            down: Vec::new(),
        }
    }

    fn receive(&mut self, now: Duration, from: SocketAddr, datagram: &[u8]) {
        self.datagrams.receive(now, &mut self.links, from, &mut datagram.to_vec(), &mut self.batch);
    }

    /// Takes a turn, and returns what it sends.
    fn turn(&mut self, now: Duration, side: usize) -> Vec<Vec<u8>> {
        let Self { links, datagrams, batch, .. } = self;
        datagrams.measure(|_| PAYLOAD_BYTES[side]);
        while let Some(event) = links.next_event(now) {
            match event {
                Event::Up(id, _) if let Some(standing) = self.standing => {
                    links.admit(now, id, standing, self.protection);
                }
                Event::Readable(id) => {
                    let mut messages = Messages::default();
                    links.read(id, &mut messages);
                    self.messages.extend(messages.iter().map(|message| message.to_vec()));
                }
                Event::Up(..) | Event::Drained(_) => {}
                Event::Down(_, cause) => self.down.push(cause),
            }
        }
        while let Some(order) = links.next_order() {
            match order {
                Order::Dial(id, _) => datagrams.dial(links, id, vec![address(1 - side)]),
                Order::Send(id) => datagrams.send(now, links, id, batch),
                Order::Close(id) => datagrams.close(now, id),
            }
        }
        datagrams.transmit(now, links, batch);
        let sent = batch.datagrams().map(|(_, datagram)| datagram.to_vec()).collect();
        batch.clear();
        sent
    }
}

struct Pair {
    ends: [End; 2],
    now: Duration,
    /// Every datagram that was sent, after its sender.
    log: Vec<(usize, Vec<u8>)>,
    flying: BTreeMap<(Duration, usize), (usize, Vec<u8>)>,
    /// The chances of loss, of a second copy and of a delay, and what decides them.
    fault_percent: u64,
    random: u64,
}

impl Pair {
    fn dialling(fault_percent: u64, random: u64) -> Self {
        let mut ends = [1, 2].map(|seed| End::new(seed, Links::new));
        ends[0].links.dial(Duration::ZERO, "there");
        let (log, flying) = (Vec::new(), BTreeMap::new());
        Self { ends, now: Duration::ZERO, log, flying, fault_percent, random }
    }

    fn connected() -> Self {
        let mut pair = Self::dialling(0, 0);
        pair.run_for(20 * STEP);
        pair
    }

    fn draw(&mut self, bound: u64) -> u64 {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.random >> 33) % bound
    }

    fn strikes(&mut self) -> bool {
        self.draw(100) < self.fault_percent
    }

    fn step(&mut self) {
        self.now += STEP;
        while let Some(first) = self.flying.first_entry().filter(|it| it.key().0 <= self.now) {
            let (from, datagram) = first.remove();
            self.ends[1 - from].receive(self.now, address(from), &datagram);
        }
        for side in 0..2 {
            for datagram in self.ends[side].turn(self.now, side) {
                for copy in 0..usize::from(!self.strikes()) + usize::from(self.strikes()) {
                    let steps = if self.strikes() { self.draw(8) as u32 } else { 0 };
                    let place = (self.now + steps * STEP, 2 * self.log.len() + copy);
                    self.flying.insert(place, (side, datagram.clone()));
                }
                self.log.push((side, datagram));
            }
        }
    }

    fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        self.until(|pair| pair.now >= end);
    }

    fn until(&mut self, holds: impl Fn(&Self) -> bool) {
        while !holds(self) {
            assert!(self.now < Duration::from_secs(100), "it never happened");
            self.step();
        }
    }

    fn assert_carries(&mut self, message: &[u8]) {
        self.ends[0].links.send_bytes(LINK, message);
        self.until(|pair| !pair.ends[1].messages.is_empty());
        assert!(std::mem::take(&mut self.ends[1].messages) == [message]);
    }
}

fn pattern(length: usize) -> Vec<u8> {
    (0..251).collect::<Vec<u8>>().repeat(length / 251 + 1)[..length].to_vec()
}

#[test]
fn messages_and_the_close_arrive_once_and_in_order_on_a_bad_network() {
    let sent = [0, 1, 1337, 1338, 200_000, 5, 40_000].map(pattern);
    for seed in 0..30 {
        let mut pair = Pair::dialling([5, 15, 30][seed as usize % 3], seed);
        pair.until(|pair| pair.ends[1].links.heard(LINK).is_some());
        pair.until(|pair| pair.log.iter().any(|(side, it)| *side == 1 && it.len() == 63));
        for end in &mut pair.ends {
            sent.iter().for_each(|message| end.links.send_bytes(LINK, message));
        }
        pair.until(|pair| pair.ends.iter().all(|end| end.messages.len() >= sent.len()));
        assert!(pair.ends.iter().all(|end| end.messages == sent && end.down.is_empty()));

        pair.ends[0].links.send_bytes(LINK, b"last words");
        pair.run_for(Duration::from_millis(500));
        pair.ends[0].links.close(LINK);
        pair.until(|pair| pair.ends.iter().all(|end| end.datagrams.is_empty()));
        assert_eq!(pair.ends[1].messages[sent.len()..], [b"last words"]);
    }
}

#[test]
fn largest_values_cross_within_the_lesser_limit_and_over_a_change_of_key() {
    let (mut pair, value) = (Pair::connected(), pattern(8 << 20));
    (0..3).for_each(|_| pair.assert_carries(&value));
    assert!(pair.log.iter().filter(|(side, _)| *side == 0).count() as u64 > DATAGRAMS_PER_KEY);
    assert_eq!(pair.log.iter().map(|(_, datagram)| datagram.len()).max(), Some(PAYLOAD_BYTES[1]));
    assert_eq!(pair.ends[1].links.refused_datagrams(), 0);
}

#[test]
fn altered_replayed_and_reflected_datagrams_are_counted_and_change_nothing() {
    for protection in [Protection::Confidential, Protection::IntegrityOnly] {
        let mut pair = Pair::connected();
        pair.ends[0].links.admit(pair.now, LINK, Standing::Replica, protection);
        pair.ends[0].links.send_bytes(LINK, b"secret");
        let genuine = pair.ends[0].turn(pair.now, 0).remove(0);
        let is_readable = genuine.windows(6).any(|window| window == b"secret");
        assert_eq!(is_readable, protection == Protection::IntegrityOnly);

        let flipped = |bit: usize| {
            let mut datagram = genuine.clone();
            datagram[bit / 8] ^= 1 << (bit % 8);
            datagram
        };
        let mut forgeries: Vec<_> = (0..8 * genuine.len()).map(flipped).collect();
        forgeries.extend((0..genuine.len()).map(|length| genuine[..length].to_vec()));
        forgeries.extend(pair.log.iter().filter(|(side, _)| *side == 0).map(|(_, it)| it.clone()));
        let [dialler, listener] = &mut pair.ends;
        for datagram in forgeries.iter().chain([&genuine, &genuine]) {
            listener.receive(pair.now, address(0), datagram);
        }
        assert_eq!(listener.links.refused_datagrams(), forgeries.len() as u64 + 1);
        dialler.receive(pair.now, address(1), &flipped(8));
        assert_eq!(dialler.links.refused_datagrams(), 1);

        pair.run_for(2 * DOUBT);
        assert_eq!(std::mem::take(&mut pair.ends[1].messages), [b"secret"]);
        pair.assert_carries(b"still up");
    }
}

#[test]
fn forged_answer_does_not_spoil_a_dial() {
    let mut pair = Pair::dialling(0, 0);
    pair.until(|pair| pair.log.len() == 4);
    let mut answer = pair.log[3].1.clone();
    *answer.last_mut().unwrap() ^= 1;
    pair.ends[0].receive(pair.now, address(1), &answer);
    pair.run_for(20 * STEP);
    pair.assert_carries(b"up");
}

#[test]
fn unproven_address_gets_no_state_and_no_more_bytes_than_it_sent() {
    let mut pair = Pair::connected();
    pair.assert_carries(b"hello");
    pair.ends[0].links.close(LINK);
    pair.until(|pair| pair.ends.iter().all(|end| end.datagrams.is_empty()));
    // Its cookie is good from no other address, and not for long.
    for (from, now) in [(address(7), pair.now), (address(0), Duration::from_secs(20))] {
        for (_, datagram) in &pair.log {
            pair.ends[1].receive(now, from, datagram);
            assert!(pair.ends[1].turn(now, 1).concat().len() < datagram.len());
            assert!(pair.ends[1].datagrams.is_empty());
        }
    }
}

#[test]
fn sender_stops_at_the_credit_of_a_silent_receiver_and_backs_off() {
    let mut pair = Pair::connected();
    pair.assert_carries(&pattern(2 << 20));
    pair.run_for(20 * STEP);
    pair.ends[0].links.send_bytes(LINK, &pattern(4 << 20));
    let mut turns = (0..2000).map(|step| pair.ends[0].turn(pair.now + step * STEP, 0));
    let first_bytes = turns.next().unwrap().concat().len();
    assert!((128 << 10..140 << 10).contains(&first_bytes), "{first_bytes}");
    assert!((4..12).contains(&turns.flatten().count()));
    assert!(pair.ends[0].links.is_congested(LINK));
}

#[test]
fn idle_link_only_keeps_itself_alive_and_a_silent_one_ends() {
    let mut pair = Pair::connected();
    pair.log.clear();
    pair.run_for(2 * KEEPALIVE + DOUBT);
    assert!((4..=8).contains(&pair.log.len()));
    let start = pair.now;
    pair.flying.clear();
    while pair.ends[0].down.is_empty() {
        pair.now += 100 * STEP;
        pair.ends[0].turn(pair.now, 0);
    }
    assert!((SILENCE_MAX - KEEPALIVE..SILENCE_MAX).contains(&(pair.now - start)));
}

#[test]
fn refusal_ends_a_link_only_if_the_other_end_is_gone() {
    let mut pair = Pair::connected();
    pair.ends[0].datagrams.refused(pair.now, address(1));
    pair.run_for(2 * DOUBT);
    pair.assert_carries(b"still up");

    pair.ends[1] = End::new(3, Links::new);
    pair.ends[0].links.send_bytes(LINK, b"anyone?");
    pair.run_for(2 * DOUBT);
    assert_eq!(pair.ends[0].down, [LinkError::Disconnected]);
}

#[test]
fn dial_fails_at_once_if_the_listener_is_deaf_or_of_another_version() {
    let mut pair = Pair::dialling(0, 0);
    pair.ends[1].links.set_listening(false);
    pair.run_for(5 * STEP);
    assert_eq!(pair.ends[0].down, [LinkError::Disconnected]);

    let mut refusal = pair.log[1].1.clone();
    *refusal.last_mut().unwrap() = 9;
    let mut pair = Pair::dialling(0, 0);
    pair.step();
    pair.ends[0].receive(pair.now, address(1), &refusal);
    pair.step();
    assert_eq!(pair.ends[0].down, [LinkError::Version(9)]);
}

#[test]
fn unshielded_party_cannot_link_with_a_shielded_one() {
    let mut pair = Pair::dialling(0, 0);
    pair.ends[1] = End::new(2, Links::unshielded);
    pair.until(|pair| !pair.ends[0].down.is_empty());
    assert_eq!(pair.ends[0].down, [LinkError::Stalled]);
}

#[test]
fn one_turn_starts_only_so_many_handshakes_and_the_rest_follow() {
    let mut pair = Pair::dialling(0, 0);
    (1..100).for_each(|_| _ = pair.ends[0].links.dial(Duration::ZERO, "there"));
    pair.until(|pair| !pair.ends[1].datagrams.is_empty());
    assert_eq!(pair.ends[1].datagrams.connections.len(), 32);
    pair.until(|pair| pair.ends[1].datagrams.connections.len() == 100);
}

#[test]
fn refusal_does_not_end_a_link_whose_own_end_was_held_up() {
    let mut pair = Pair::connected();
    pair.ends[0].datagrams.refused(pair.now, address(1));
    pair.now += 2 * DOUBT;
    pair.step();
    assert_eq!(pair.ends[0].down, []);
    pair.assert_carries(b"still up");
}

#[test]
fn network_error_does_not_end_a_greeting_that_waits_for_evidence() {
    let mut pair = Pair::dialling(0, 0);
    pair.ends[0].standing = None;
    pair.run_for(20 * STEP);
    pair.ends[0].datagrams.refused(pair.now, address(1));
    (0..3000).for_each(|step| _ = pair.ends[0].turn(pair.now + step * STEP, 0));
    assert_eq!(pair.ends[0].down, []);
}
