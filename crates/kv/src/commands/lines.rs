//! Import and export as JSON Lines.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use clap::Args;
use recipe_backup::{Cluster, Draft, Error, FileError, Progress};

use super::transfer::{self, Bar, ExpiryFlag, STANDARD_STREAM, count};
use crate::arguments::ClientFlags;
use crate::exit::Outcome;
use crate::output;

/// Set a key for each line of JSON, such as {"key":"a","value":"b"}
#[derive(Args)]
#[command(after_help = "\
Examples:
  recipe import users.jsonl
  recipe import - < users.jsonl

Binary data goes in key_base64 or value_base64, and a deadline in expires_at_ms.")]
pub struct Import {
    /// JSON Lines in UTF-8; "-" reads standard input
    file: PathBuf,
    #[command(flatten)]
    expiry: ExpiryFlag,
    #[command(flatten)]
    client: ClientFlags,
}

impl Import {
    pub fn run(self) -> Outcome {
        let (name, file) = match self.file == Path::new(STANDARD_STREAM) {
            true => {
                let input = io::stdin().as_fd().try_clone_to_owned();
                (Path::new("standard input"), input.map(File::from))
            }
            false => (&*self.file, File::open(&self.file)),
        };
        let file = file.map_err(FileError::Unreadable).map_err(transfer::about(name))?;
        let cluster = transfer::connect(&self.client)?;
        let tally = recipe_backup::import(&cluster, &file, self.expiry.get(), &Bar::new());
        output::line(transfer::describe("imported", tally.map_err(transfer::about(name))?))
    }
}

/// Write keys and values as JSON Lines, in key order and unencrypted
#[derive(Args)]
#[command(after_help = "\
Examples:
  recipe export all.jsonl
  recipe export --prefix users/ > users.jsonl")]
pub struct Export {
    /// A new file; "-" is standard output
    #[arg(default_value = STANDARD_STREAM)]
    file: PathBuf,
    /// Only keys that start with this
    #[arg(long, default_value = "", hide_default_value = true)]
    prefix: OsString,
    #[command(flatten)]
    client: ClientFlags,
}

impl Export {
    pub fn run(self) -> Outcome {
        let cluster = transfer::connect(&self.client)?;
        if self.file == Path::new(STANDARD_STREAM) {
            return self.print(&cluster).map_err(transfer::about(Path::new("standard output")));
        }
        let keys = self.save(&cluster).map_err(transfer::about(&self.file))?;
        output::line(format_args!("exported {}", count(keys, "key")))
    }

    fn print(&self, cluster: &Cluster) -> Result<(), Error> {
        // A bar would garble lines that go to the same terminal.
        let progress: &dyn Progress = if io::stdout().is_terminal() { &() } else { &Bar::new() };
        match recipe_backup::export(cluster, self.prefix.as_bytes(), io::stdout().lock(), progress)
        {
            Err(Error::File(FileError::Unwritable(error)))
                if error.kind() == io::ErrorKind::BrokenPipe =>
            {
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }

    fn save(&self, cluster: &Cluster) -> Result<u64, Error> {
        let (bar, draft) = (Bar::interruptible(), Draft::create(&self.file)?);
        let keys = recipe_backup::export(cluster, self.prefix.as_bytes(), draft.file(), &bar)?;
        draft.publish()?;
        Ok(keys)
    }
}
