//! As much HTTP as a scraper or a probe needs, for visitors who may be hostile.
//!
//! A connection gets one answer. The thread sleeps in `accept` while there is none, and otherwise
//! tends all of them once a tick, which bounds the work that visitors can cause.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

/// One more displaces the oldest, so that idle connections cannot shut a scraper out.
const VISITS_MAX: usize = 32;
const ACCEPTS_PER_TICK: usize = 2;
const TICK: Duration = Duration::from_millis(10);
const REQUEST_BYTES_MAX: usize = 8 << 10;
const HEADERS_MAX: usize = 64;
/// For the whole visit, however the bytes trickle.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Response {
    pub status: &'static str,
    pub media_type: &'static str,
    pub body: String,
}

impl Response {
    pub fn plain(status: &'static str, line: &str) -> Self {
        Self { status, media_type: "text/plain; charset=utf-8", body: format!("{line}\n") }
    }

    fn encode(&self, has_body: bool) -> Vec<u8> {
        let Self { status, media_type, body } = self;
        let (length, body) = (body.len(), if has_body { body.as_str() } else { "" });
        format!(
            "HTTP/1.1 {status}\r\nContent-Type: {media_type}\r\nContent-Length: {length}\r\n\
             Allow: GET, HEAD\r\nConnection: close\r\n\r\n{body}"
        )
        .into_bytes()
    }
}

/// Answers each request with the `page` of its path.
pub fn spawn(
    listener: TcpListener,
    page: impl Fn(&str) -> Response + Send + 'static,
) -> io::Result<()> {
    let serve = move || {
        let mut visits = VecDeque::new();
        loop {
            for _ in 0..ACCEPTS_PER_TICK {
                let Ok(visit) = Visit::accept(&listener, visits.is_empty()) else { break };
                if visits.len() == VISITS_MAX {
                    visits.pop_front();
                }
                visits.push_back(visit);
            }
            let now = Instant::now();
            visits.retain_mut(|visit| visit.tend(now, &page));
            thread::sleep(TICK);
        }
    };
    // Naming the thread would take a system call that Gramine lacks.
    thread::Builder::new().spawn(serve).map(drop)
}

struct Visit {
    stream: TcpStream,
    deadline: Instant,
    request: Vec<u8>,
    /// What is still to be sent, once the request is whole.
    response: Option<VecDeque<u8>>,
}

impl Visit {
    fn accept(listener: &TcpListener, may_wait: bool) -> io::Result<Self> {
        listener.set_nonblocking(!may_wait)?;
        let (stream, _) = listener.accept()?;
        stream.set_nonblocking(true)?;
        let deadline = Instant::now() + PATIENCE;
        Ok(Self { stream, deadline, request: Vec::new(), response: None })
    }

    /// Does what needs no waiting. Returns whether the visit goes on.
    fn tend(&mut self, now: Instant, page: &impl Fn(&str) -> Response) -> bool {
        let must_wait = |error: io::Error| error.kind() == ErrorKind::WouldBlock;
        now < self.deadline && self.advance(page).is_err_and(must_wait)
    }

    fn advance(&mut self, page: &impl Fn(&str) -> Response) -> io::Result<()> {
        let response = match &mut self.response {
            Some(response) => response,
            None => {
                let room = REQUEST_BYTES_MAX.saturating_sub(self.request.len()) as u64;
                let read = (&self.stream).take(room).read_to_end(&mut self.request);
                let Some(response) = respond(&self.request, page) else { return read.map(drop) };
                self.response.insert(response.into())
            }
        };
        while !response.is_empty() {
            match self.stream.write(response.as_slices().0)? {
                0 => return Err(ErrorKind::WriteZero.into()),
                sent => response.drain(..sent.min(response.len())),
            };
        }
        Ok(())
    }
}

/// Returns `None` while the request is not whole. Nothing of it is echoed.
fn respond(request: &[u8], page: &impl Fn(&str) -> Response) -> Option<Vec<u8>> {
    let mut headers = [httparse::EMPTY_HEADER; HEADERS_MAX];
    let mut head = httparse::Request::new(&mut headers);
    let response = match (head.parse(request), head.method, head.path) {
        (Ok(httparse::Status::Complete(_)), Some("GET" | "HEAD"), Some(target)) => {
            page(target.split_once('?').map_or(target, |(path, _query)| path))
        }
        (Ok(httparse::Status::Complete(_)), ..) => {
            Response::plain("405 Method Not Allowed", "use GET")
        }
        (Ok(httparse::Status::Partial), ..) if request.len() < REQUEST_BYTES_MAX => return None,
        (Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders), ..) => {
            Response::plain("431 Request Header Fields Too Large", "the request is too large")
        }
        (Err(_), ..) => Response::plain("400 Bad Request", "this port speaks HTTP/1"),
    };
    Some(response.encode(head.method != Some("HEAD")))
}

#[cfg(test)]
mod tests;
