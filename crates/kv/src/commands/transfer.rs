//! What the commands that move data to and from files share: progress, results and failures.

use std::path::Path;

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use recipe_backup::{Cluster, Error, Expiry, FileError, Progress, Stage, Tally};

use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::process::Interrupt;

/// The file name that stands for standard input or output.
pub const STANDARD_STREAM: &str = "-";

#[derive(Args)]
pub struct ExpiryFlag {
    /// Write keys that have yet to expire without their deadlines, which abd cannot hold
    #[arg(long)]
    drop_expiry: bool,
}

impl ExpiryFlag {
    pub fn get(&self) -> Expiry {
        if self.drop_expiry { Expiry::Drop } else { Expiry::Keep }
    }
}

pub fn connect(flags: &ClientFlags) -> Outcome<Cluster> {
    Cluster::survey(flags.connect()?).map_err(about(&flags.config))
}

/// A progress bar on standard error, if that is a terminal.
pub struct Bar {
    bar: ProgressBar,
    interrupt: Option<Interrupt>,
}

impl Bar {
    pub fn new() -> Self {
        Self {
            bar: ProgressBar::no_length().with_finish(ProgressFinish::AndClear),
            interrupt: None,
        }
    }

    /// Also turns a signal into an error, so that an unfinished file is removed.
    pub fn interruptible() -> Self {
        Self { interrupt: Some(Interrupt::catch()), ..Self::new() }
    }
}

impl Progress for Bar {
    fn begin(&self, stage: Stage, total: Option<u64>) {
        let (name, amount) = match stage {
            Stage::Copying => ("copying", "{human_pos} keys"),
            Stage::Verifying => ("verifying", "{bytes}"),
            Stage::Comparing => ("comparing", "{bytes}"),
            Stage::Writing => ("writing", "{bytes}"),
        };
        let gauge = total.map_or("{spinner}", |_| "[{bar:40}] {percent:>3} %");
        let style = ProgressStyle::with_template(&format!("{name:10} {gauge} {amount}"));
        self.bar.set_style(style.expect("the template is well formed").progress_chars("=> "));
        self.bar.update(|state| {
            state.set_pos(0);
            state.set_len(total.unwrap_or(u64::MAX));
        });
    }

    fn advance(&self, amount: u64) {
        self.bar.inc(amount);
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(Interrupt::has_come)
    }
}

/// Such as `1 key` or `2 keys`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Such as `restored 7 keys; left out 2 that had expired`.
pub fn describe(verb: &str, Tally { written, present, expired }: Tally) -> String {
    let mut text = format!("{verb} {}", count(written, "key"));
    if present > 0 {
        text += &format!("; kept {present} that the cluster had already");
    }
    if expired > 0 {
        text += &format!("; left out {expired} that had expired");
    }
    text
}

/// Makes a failure of an error, and names `file` if that is at fault.
pub fn about<E: Into<Error>>(file: &Path) -> impl Fn(E) -> Failure {
    move |error| failure(error.into(), file)
}

fn failure(error: Error, file: &Path) -> Failure {
    match error {
        Error::File(error) => file_failure(&error, file),
        Error::Client(error) => error.into(),
        Error::Midway(cause) => failure(*cause, file)
            .advise("some keys may have been written, and it is safe to run this again"),
        Error::NoExpiry(_) => Failure::no(error)
            .advise("use raft, chain or allconcur, or pass --drop-expiry to keep them for good"),
        Error::Unintelligible | Error::Outpaced(_) | Error::Recovered | Error::Interrupted => {
            Failure::unavailable(error)
        }
        Error::Refused(_)
        | Error::LineRefused(..)
        | Error::Scoped
        | Error::Occupied
        | Error::TooSmall { .. } => Failure::no(error),
    }
}

fn file_failure(error: &FileError, file: &Path) -> Failure {
    let message = format!("{}: {error}", file.display());
    match error {
        FileError::Unwritable(_) => Failure::unavailable(message),
        FileError::OtherKey { .. }
        | FileError::Truncated(_)
        | FileError::Damaged { .. }
        | FileError::Malformed(_)
        | FileError::Replaced => Failure::no(message),
        FileError::Unreadable(_)
        | FileError::Uncreatable(_)
        | FileError::Exists
        | FileError::Foreign
        | FileError::Newer(_)
        | FileError::Line(..) => Failure::usage(message),
    }
}
