//! The client protocol, in both directions.

use recipe_attest::Tee;
use recipe_session::control::{Change, Control, Member, Report, Status};
use recipe_session::message::{Attempt, Directory, Freshness, Reply, Request, Setback};
use recipe_trust::Refusal;
use recipe_wire::{Incarnation, encode};

use super::greeting::PAPERS;
use super::round_trip;

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(&mut bytes);
    bytes
}

pub fn request(bytes: &[u8]) -> bool {
    let Ok((id, request)) = Request::decode(bytes) else { return false };
    assert!(Request::decode(&written(|out| request.encode(id, out))) == Ok((id, request)));
    true
}

pub fn requests() -> Vec<Vec<u8>> {
    let write =
        Request::Write(Attempt { sequence: 300, floor: 299, ..Attempt::default() }, b"command");
    [
        Request::Read(Freshness::After(9), b"query"),
        write,
        Request::Open,
        Request::Control(b"control"),
    ]
    .map(|request| written(|out| request.encode(u64::MAX, out)))
    .into()
}

pub fn reply(bytes: &[u8]) -> bool {
    let Ok(reply) = Reply::decode(bytes) else { return false };
    assert!(Reply::decode(&written(|out| reply.encode(out))) == Ok(reply));
    true
}

pub fn replies() -> Vec<Vec<u8>> {
    let address = PAPERS.grant.charter.seats[0].address.clone();
    let directory = Directory {
        epoch: 3,
        seats: vec![address.clone()],
        writes: Some(address),
        reads: None,
        passport: Some(PAPERS.passport()),
    };
    let replies = [
        Reply::Answer(1, 9, b"outcomes"),
        Reply::Setback(2, Setback::Declined(Refusal::NoQuorum { reachable: 1, seats: 3 })),
        Reply::Setback(3, Setback::Stalled),
        Reply::Directory(directory),
    ];
    replies.map(|reply| written(|out| reply.encode(out))).into()
}

pub fn control(bytes: &[u8]) -> bool {
    round_trip::<Control>(bytes).is_some()
}

pub fn controls() -> Vec<Vec<u8>> {
    let seat = &PAPERS.grant.charter.seats[0];
    let changes = [
        Change::AddSeat(seat.clone()),
        Change::RemoveSeat(seat.name.clone()),
        Change::Revoke(seat.name.clone()),
    ];
    let controls = changes.map(|change| Control::Change { id: 1, change });
    controls.iter().chain(&[Control::Status]).map(encode).collect()
}

pub fn status(bytes: &[u8]) -> bool {
    round_trip::<Status>(bytes).is_some()
}

pub fn statuses() -> Vec<Vec<u8>> {
    let charter = PAPERS.grant.charter.clone();
    let seat = &charter.seats[0];
    let member = Member {
        seat: seat.name.clone(),
        address: seat.address.clone(),
        incarnation: Some(Incarnation(1)),
        shadow: Some(Incarnation(2)),
        role: "leader".to_owned(),
        healthy: true,
        build: charter.policy.allow.first().cloned(),
        round_trip_us: Some(500),
        report: Some(Report {
            counters: [("transfers".to_owned(), 1)].into(),
            ..Report::default()
        }),
    };
    vec![encode(&Status {
        cluster: charter.cluster,
        protocol: charter.protocol,
        policy: charter.policy,
        policy_serial: 1,
        grant: PAPERS.passport().grant,
        next_authority: Some((1, PAPERS.grant.authority)),
        protection: charter.protection,
        tees: vec![Tee::Simulated],
        durability: recipe_trust::Durability::Sync,
        generation: 0,
        capacity_bytes: charter.capacity_bytes,
        epoch: 2,
        witness: seat.name.clone(),
        serving: true,
        members: vec![member],
    })]
}
