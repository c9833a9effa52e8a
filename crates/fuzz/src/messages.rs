//! What the other end of a link says, once its frames have been opened.

mod greeting;
mod session;
mod store;

use recipe_wire::{decode, encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Harness;

pub const HARNESSES: &[Harness] = &[
    Harness { check: greeting::opening, seeds: greeting::openings },
    Harness { check: greeting::hello, seeds: greeting::hellos },
    Harness { check: greeting::verdict, seeds: greeting::verdicts },
    Harness { check: greeting::nomination, seeds: greeting::nominations },
    Harness { check: greeting::statement, seeds: greeting::statements },
    Harness { check: session::request, seeds: session::requests },
    Harness { check: session::reply, seeds: session::replies },
    Harness { check: session::control, seeds: session::controls },
    Harness { check: session::status, seeds: session::statuses },
    Harness { check: store::commands, seeds: store::command_bodies },
    Harness { check: store::queries, seeds: store::query_bodies },
    Harness { check: store::outcomes, seeds: store::replies },
    Harness { check: store::cursor, seeds: store::cursors },
    Harness { check: store::chunk, seeds: store::chunks },
];

/// Decodes, and checks that the value survives being written and read again.
fn round_trip<T: Serialize + DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let value = decode(bytes).ok()?;
    let written = encode(&value);
    assert!(written.len() <= bytes.len(), "decoding made data out of nothing");
    assert_eq!(encode(&decode::<T>(&written).expect("what was written can be read")), written);
    Some(value)
}
