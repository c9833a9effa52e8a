//! Measures a network with no store behind it: one end sends messages, and the other counts them.

mod linked;
mod plain;

use std::io;
use std::time::{Duration, Instant};

pub use linked::Linked;
pub use plain::Plain;
use serde::Serialize;

/// How long the other end may be silent.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often an end that hears nothing looks whether it should stop.
const POLL: Duration = Duration::from_millis(50);

// A message's first byte says what is to be done with it.
const COUNT: u8 = 0;
const ECHO: u8 = 1;
/// Asks for the count, or is followed by it.
const TALLY: u8 = 2;

/// One end of a measurement.
pub trait End: Send {
    /// Counts and echoes what arrives, until told to `stop`.
    fn serve(&mut self, stop: &dyn Fn() -> bool) -> io::Result<()>;

    /// Reaches the end that serves at `address`.
    fn connect(&mut self, address: &str) -> io::Result<()>;

    /// Sends messages of this size until `end`, and returns how many the other end then counted.
    fn stream(&mut self, message_bytes: usize, end: Instant) -> io::Result<u64>;

    /// Sends one message, and waits for its echo.
    fn echo(&mut self, message_bytes: usize) -> io::Result<()>;
}

/// What one size of message achieved.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Speed {
    /// The size.
    pub message_bytes: usize,
    /// In one direction, as counted by the receiver.
    pub messages_per_second: u64,
    /// The same in payload.
    pub gbit_per_second: f64,
    /// The median, with one message on its way at a time.
    pub round_trip_us: f64,
}

/// Measures the rate for `length`, and round trips for a quarter of that.
pub fn measure(end: &mut dyn End, message_bytes: usize, length: Duration) -> io::Result<Speed> {
    let started = Instant::now();
    let count = end.stream(message_bytes, started + length)?;
    let rate = count as f64 / started.elapsed().as_secs_f64();
    let (started, mut trips) = (Instant::now(), Vec::new());
    while trips.is_empty() || started.elapsed() < length / 4 {
        let sent = Instant::now();
        end.echo(message_bytes)?;
        trips.push(sent.elapsed());
    }
    trips.sort_unstable();
    Ok(Speed {
        message_bytes,
        messages_per_second: rate as u64,
        gbit_per_second: (rate * message_bytes as f64 * 8.0 / 1e6).round() / 1e3,
        round_trip_us: (trips[trips.len() / 2].as_secs_f64() * 1e7).round() / 10.0,
    })
}

fn message(kind: u8, message_bytes: usize) -> Vec<u8> {
    vec![kind; message_bytes]
}

fn tally(count: u64) -> Vec<u8> {
    [&[TALLY][..], &count.to_le_bytes()].concat()
}

fn count_in(message: &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(message.strip_prefix(&[TALLY])?.try_into().ok()?))
}

fn silence() -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, "the other end does not answer")
}
