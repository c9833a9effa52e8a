//! A CAS that has acted, and whose answer never arrives.

use std::io::{Read, copy};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use recipe_bft::genesis::{Plan, provision, run_cas};
use recipe_bft::{Endpoint, ErrorKind, Seat, Tee};
use recipe_wire::frame::{HEADER_BYTES, TAG_BYTES};

use crate::PATIENCE;
use crate::genesis::free_address;

/// From the side that accepts.
const HANDSHAKE_BYTES: u64 = 100;

/// Writes a cluster whose CAS is said to be at the listener that is returned.
fn plan(dir: &Path, host: &str) -> TcpListener {
    let relay = TcpListener::bind((host, 0)).unwrap();
    let cas = relay.local_addr().unwrap().to_string();
    Plan::new("own", &cas).seat("only", &free_address(host)).write(dir).unwrap();
    relay
}

/// Starts a CAS on another port, and returns a way to reach it.
fn start_cas(dir: &Path, relay: &TcpListener) -> impl Fn() -> TcpStream + use<> {
    let front = relay.local_addr().unwrap();
    let address = free_address(&front.ip().to_string());
    let (text, file) = (fs::read_to_string(dir.join("cas.toml")).unwrap(), dir.join(&address));
    fs::write(&file, text.replace(&front.to_string(), &address)).unwrap();
    thread::spawn(|| run_cas(file, Tee::simulated()?));
    move || loop {
        match TcpStream::connect(&address) {
            Ok(stream) => return stream,
            Err(_) => thread::sleep(Duration::from_millis(10)),
        }
    }
}

/// Carries the next visitor's requests to `cas`, and back only the handshake and `answers` frames.
/// It hangs up when another comes.
fn carry(relay: &TcpListener, mut cas: TcpStream, answers: usize) {
    let mut visitor = relay.accept().unwrap().0;
    let (mut from, mut to) = (visitor.try_clone().unwrap(), cas.try_clone().unwrap());
    thread::spawn(move || copy(&mut from, &mut to).and(to.shutdown(Shutdown::Both)));
    copy(&mut (&cas).take(HANDSHAKE_BYTES), &mut visitor).unwrap();
    let (mut header, mut carried) = ([0; HEADER_BYTES], 0);
    while cas.read_exact(&mut header).is_ok() && carried < answers {
        let rest = u64::from(u32::from_le_bytes(header) >> 8) + TAG_BYTES as u64;
        let _ = copy(&mut header.chain((&cas).take(rest)), &mut visitor);
        carried += 1;
    }
    let _ = visitor.shutdown(Shutdown::Both);
}

#[test]
fn grant_stays_in_doubt_when_another_cas_answers_next() {
    let dir = tempfile::tempdir().unwrap();
    let relay = plan(dir.path(), "127.0.77.7");
    let [first, second] = [(); 2].map(|()| start_cas(dir.path(), &relay));
    thread::spawn(move || {
        // The opening and the nomination pass.
        carry(&relay, first(), 2);
        carry(&relay, second(), usize::MAX);
    });
    assert_eq!(provision(&dir, PATIENCE).unwrap_err().kind(), ErrorKind::Unknown);
}

#[test]
fn seat_may_be_taken_although_no_welcome_came() {
    let dir = tempfile::tempdir().unwrap();
    let relay = plan(dir.path(), "127.0.77.8");
    let cas = start_cas(dir.path(), &relay);
    let seat = Seat::open(dir.path().join("seats/only.toml"), Tee::simulated().unwrap()).unwrap();
    let (cluster, stop) = (seat.claimed_cluster(), seat.stop_handle());
    thread::spawn(move || {
        carry(&relay, cas(), usize::MAX);
        // The opening passes.
        carry(&relay, cas(), 1);
        stop.request();
    });
    provision(&dir, PATIENCE).unwrap();
    let error = Endpoint::<()>::attest(seat, &cluster, PATIENCE).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unknown, "{error}");
}

#[test]
fn seat_stays_in_doubt_when_a_later_application_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let relay = plan(dir.path(), "127.0.77.11");
    let (cas, file) = (start_cas(dir.path(), &relay), dir.path().join("seats/only.toml"));
    let text = fs::read_to_string(&file).unwrap();
    let token = text.lines().find(|line| line.starts_with("token")).unwrap();
    fs::write(&file, text.replace(token, &format!("token = \"{}\"", "5a".repeat(32)))).unwrap();
    thread::spawn(move || {
        for answers in [usize::MAX, 1, usize::MAX, usize::MAX] {
            carry(&relay, cas(), answers);
        }
    });
    provision(&dir, PATIENCE).unwrap();
    let kinds = [(); 2].map(|()| {
        let seat = Seat::open(&file, Tee::simulated().unwrap()).unwrap();
        let cluster = seat.claimed_cluster();
        Endpoint::<()>::attest(seat, &cluster, PATIENCE).unwrap_err().kind()
    });
    assert_eq!(kinds, [ErrorKind::Unknown, ErrorKind::Refused]);
}
