use std::net::SocketAddr;

use super::*;

const GET: &[u8] = b"GET /path?query HTTP/1.1\r\nHost: a\r\n\r\n";
/// More than the kernel buffers for a visitor who does not read.
const LARGE_BYTES: usize = 16 << 20;

fn page(path: &str) -> Response {
    match path {
        "/large" => Response::plain("200 OK", &"x".repeat(LARGE_BYTES)),
        _ => Response::plain("200 OK", path),
    }
}

fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn server() -> SocketAddr {
    let (listener, address) = listen();
    spawn(listener, page).unwrap();
    address
}

fn send(address: SocketAddr, request: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(request).unwrap();
    stream
}

fn answer(stream: TcpStream) -> String {
    io::read_to_string(stream).unwrap()
}

#[test]
fn each_bad_request_gets_its_status() {
    let address = server();
    let endless = [b"GET /".as_slice(), &[b'a'; REQUEST_BYTES_MAX - 5]].concat();
    let crowded = format!("GET / HTTP/1.1\r\n{}\r\n", "a: b\r\n".repeat(HEADERS_MAX + 1));
    for (request, status) in [
        (b"POST / HTTP/1.1\r\n\r\n".as_slice(), "405"),
        (b"\x16\x03\x01\x02\x00", "400"),
        (&endless, "431"),
        (crowded.as_bytes(), "431"),
    ] {
        assert!(answer(send(address, request)).starts_with(&format!("HTTP/1.1 {status} ")));
    }
}

#[test]
fn head_gets_the_length_without_the_body() {
    let answer = answer(send(server(), b"HEAD /path HTTP/1.0\r\n\r\n"));
    assert!(answer.contains("Content-Length: 6\r\n") && answer.ends_with("\r\n\r\n"));
}

#[test]
fn any_altered_byte_gives_an_answer_or_a_wait() {
    for (index, byte) in (0..GET.len()).flat_map(|index| (0..=255).map(move |byte| (index, byte))) {
        let mut request = GET.to_vec();
        request[index] = byte;
        assert!(respond(&request, &page).is_none_or(|bytes| bytes.starts_with(b"HTTP/1.1 ")));
    }
}

#[test]
fn idle_connections_are_displaced_and_shut_nobody_out() {
    let address = server();
    let idle: Vec<_> = (0..2 * VISITS_MAX).map(|_| send(address, b"")).collect();
    assert!(answer(send(address, GET)).ends_with("\r\n\r\n/path\n"));
    for mut displaced in &idle[..VISITS_MAX] {
        displaced.set_read_timeout(Some(TICK)).unwrap();
        assert_eq!(displaced.read(&mut [0]).unwrap(), 0);
    }
}

#[test]
fn visitor_who_does_not_read_delays_nobody() {
    let address = server();
    let slow = send(address, b"GET /large HTTP/1.1\r\n\r\n");
    assert!(answer(send(address, GET)).ends_with("/path\n"));
    assert_eq!(answer(slow).split_once("\r\n\r\n").unwrap().1.len(), LARGE_BYTES + 1);
}

#[test]
fn request_may_trickle_but_only_until_the_deadline() {
    let (listener, address) = listen();
    let (start, rest) = GET.split_at(9);
    for is_late in [false, true] {
        let mut stream = send(address, start);
        let mut visit = Visit::accept(&listener, true).unwrap();
        let now = visit.deadline - TICK;
        assert!(visit.tend(now, &page));
        if is_late {
            assert!(!visit.tend(now + TICK, &page));
        } else {
            stream.write_all(rest).unwrap();
            while visit.tend(now, &page) {}
            drop(visit);
            assert!(answer(stream).ends_with("/path\n"));
        }
    }
}
