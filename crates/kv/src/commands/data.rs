//! Reading and writing keys.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Read};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;

use clap::Args;
use recipe_wire::VALUE_BYTES_MAX;
use recipe_wire::kv::Condition;

use super::receipt;
use crate::arguments::{ClientFlags, ConsistencyFlag};
use crate::exit::{Failure, Outcome};
use crate::output;

const NO_SUCH_KEY: &str = "no such key";

/// Set a key, and print its new version
#[derive(Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  recipe put greeting hello
  recipe put lock mine --if-absent
  recipe put deed alice --receipt deed.toml
  recipe put photo - < photo.jpg"
)]
pub struct Put {
    /// Any bytes, up to 4 KiB
    key: OsString,
    /// Any bytes, up to 8 MiB; "-" reads standard input
    value: OsString,
    /// Only if the key has no value
    #[arg(long, conflicts_with = "if_version")]
    if_absent: bool,
    /// Only if the key has this version
    #[arg(long, value_name = "N")]
    if_version: Option<u64>,
    /// Write signed proof of the write to this new file, for "recipe receipt verify"
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    #[command(flatten)]
    client: ClientFlags,
}

impl Put {
    pub fn run(self) -> Outcome {
        let value = if self.value == "-" { read_input()? } else { self.value.into_vec() };
        let (client, key) = (self.client.connect()?, self.key.as_bytes());
        let condition = match self.if_version {
            Some(version) => Condition::Version(version),
            None if self.if_absent => Condition::Absent,
            None => Condition::Always,
        };
        output::line(match (&self.receipt, condition) {
            (Some(path), _) => receipt::put(&client, key, value, condition, path)?,
            (None, Condition::Version(version)) => client.put_if_version(key, value, version)?,
            (None, Condition::Absent) => client.put_if_absent(key, value)?,
            (None, Condition::Always) => client.put(key, value)?,
        })
    }
}

/// Stops one byte past the limit, which is enough for the client to refuse the value.
fn read_input() -> Outcome<Vec<u8>> {
    let mut value = Vec::new();
    (io::stdin().take(VALUE_BYTES_MAX as u64 + 1).read_to_end(&mut value))
        .map_err(|error| Failure::usage(format!("cannot read standard input: {error}")))?;
    Ok(value)
}

/// Print a key's value: its exact bytes, and a newline only on a terminal
#[derive(Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  recipe get greeting
  recipe get photo > photo.jpg"
)]
pub struct Get {
    /// The key to read
    key: OsString,
    /// First print the value's version, on a line of its own
    #[arg(long)]
    with_version: bool,
    #[command(flatten)]
    consistency: ConsistencyFlag,
    #[command(flatten)]
    client: ClientFlags,
}

impl Get {
    pub fn run(self) -> Outcome {
        let client = self.client.connect()?.with_consistency(self.consistency.get());
        let entry = client.get(self.key.as_bytes())?;
        let entry = entry.ok_or_else(|| Failure::no(NO_SUCH_KEY))?;
        if self.with_version {
            output::line(entry.version())?;
        }
        output::bytes(entry.value())?;
        if io::stdout().is_terminal() { output::line("") } else { Ok(()) }
    }
}

/// Remove a key
#[derive(Args)]
#[command(allow_negative_numbers = true, after_help = "Example:\n  recipe del greeting")]
pub struct Del {
    /// The key to remove
    key: OsString,
    #[command(flatten)]
    client: ClientFlags,
}

impl Del {
    pub fn run(self) -> Outcome {
        let existed = self.client.connect()?.delete(self.key.as_bytes())?;
        if existed { Ok(()) } else { Err(Failure::no(NO_SUCH_KEY)) }
    }
}

/// Add to a counter, and print the sum
#[derive(Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  recipe incr visits
  recipe incr stock -3"
)]
pub struct Incr {
    /// A key whose value is a decimal number; an absent one counts as 0
    key: OsString,
    /// What to add
    #[arg(default_value_t = 1)]
    by: i64,
    #[command(flatten)]
    client: ClientFlags,
}

impl Incr {
    pub fn run(self) -> Outcome {
        output::line(self.client.connect()?.increment(self.key.as_bytes(), self.by)?)
    }
}

/// List keys in order, each on one line: the key, a tab and the value, escaped as for printf %b
#[derive(Args)]
#[command(allow_negative_numbers = true, after_help = "Example:\n  recipe scan users/")]
pub struct Scan {
    /// What the keys start with
    prefix: Option<OsString>,
    /// Leave out the values
    #[arg(long)]
    keys_only: bool,
    #[command(flatten)]
    consistency: ConsistencyFlag,
    #[command(flatten)]
    client: ClientFlags,
}

impl Scan {
    pub fn run(self) -> Outcome {
        let client = self.client.connect()?.with_consistency(self.consistency.get());
        let mut scan = client.scan(self.prefix.unwrap_or_default().as_bytes());
        while let Some(page) = scan.next_page()? {
            let mut lines = String::new();
            for (key, entry) in page {
                output::escape(&key, &mut lines);
                if !self.keys_only {
                    lines.push('\t');
                    output::escape(entry.value(), &mut lines);
                }
                lines.push('\n');
            }
            if !output::bytes(lines.as_bytes())? {
                break;
            }
        }
        Ok(())
    }
}
