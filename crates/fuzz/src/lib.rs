//! Harnesses that feed any bytes to parsers that strangers, clients and hosts reach, and assert
//! what must hold. Internal: nothing here is a stable API.
//!
//! Parsers that only attested peers reach are not fuzzed, apart from the store's transfers.
//!
//! An input's first byte chooses one of its target's harnesses. The tests run seeded mutations of
//! valid inputs, and `scripts/fuzz` runs the same targets under libFuzzer.

#[cfg(feature = "evidence")]
mod evidence;
mod files;
mod link;
mod messages;
mod resp;

/// One parser under test.
struct Harness {
    /// Panics if the bytes bring out a fault, and else says whether the parser accepted them.
    check: fn(&[u8]) -> bool,
    /// Inputs that it accepts.
    seeds: fn() -> Vec<Vec<u8>>,
}

/// Harnesses that are fuzzed together.
#[derive(Clone, Copy)]
pub struct Target {
    /// Its name in `fuzz/`.
    pub name: &'static str,
    harnesses: &'static [Harness],
}

/// Raw bytes on a connection: handshakes, frames and the messages in them.
pub const LINK: Target = Target { name: "link", harnesses: link::HARNESSES };
/// What comes over a link: greetings, requests, replies and transfers.
pub const MESSAGES: Target = Target { name: "messages", harnesses: messages::HARNESSES };
/// Each kind of configuration file, and receipts.
pub const FILES: Target = Target { name: "files", harnesses: files::HARNESSES };
/// What a Redis client sends to the gateway.
pub const RESP: Target = Target { name: "resp", harnesses: resp::HARNESSES };
/// SGX, TDX and SEV-SNP evidence with its collateral.
#[cfg(feature = "evidence")]
pub const EVIDENCE: Target = Target { name: "evidence", harnesses: evidence::HARNESSES };
/// Every target.
pub const TARGETS: &[Target] = &[
    LINK,
    MESSAGES,
    FILES,
    RESP,
    #[cfg(feature = "evidence")]
    EVIDENCE,
];

impl Target {
    /// Panics if `input` brings out a fault, and else says whether it was accepted.
    pub fn check(self, input: &[u8]) -> bool {
        input.split_first().is_some_and(|(&choice, bytes)| {
            (self.harnesses[usize::from(choice) % self.harnesses.len()].check)(bytes)
        })
    }

    /// Accepted inputs for each harness, to start a search from.
    pub fn seeds(self) -> Vec<Vec<u8>> {
        let seeds = self.harnesses.iter().zip(0..).flat_map(|(harness, choice)| {
            (harness.seeds)().into_iter().map(move |seed| [vec![choice], seed].concat())
        });
        seeds.collect()
    }
}
