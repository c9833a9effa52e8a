//! Encrypted backups of a live cluster, and restoring them.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::Args;
use recipe_backup::{Archive, Draft, FileError, Key, KeyError, Summary, Tally};
use recipe_wire::kv::VERSION_FLOOR_MAX;
use serde_json::{Value, json};

use super::transfer::{self, Bar, ExpiryFlag, STANDARD_STREAM, count};
use crate::arguments::ClientFlags;
use crate::exit::{Failure, Outcome};
use crate::output;

/// The end of the year 9999, after which a time has no spelling.
const UNIX_MS_MAX: u64 = 253_402_300_799_000;
const KEY_ADVICE: &str = "pass --key with the folder or key file of the cluster that was backed up";

#[derive(Args)]
struct KeyFlag {
    /// The key's file, or a folder that has backup-key.toml [default: the client file's folder]
    #[arg(long, value_name = "PATH", env = "RECIPE_BACKUP_KEY")]
    key: Option<PathBuf>,
}

impl KeyFlag {
    fn path(&self, client: &ClientFlags) -> PathBuf {
        match &self.key {
            Some(folder) if folder.is_dir() => folder.join(Key::FILE_NAME),
            Some(file) => file.clone(),
            None => client.config.with_file_name(Key::FILE_NAME),
        }
    }
}

fn key_failure(path: &Path, error: &KeyError) -> Failure {
    Failure::usage(format!("{}: {error}", path.display()))
}

/// Write an encrypted backup of a live cluster to a new file
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe backup monday.backup
  recipe restore monday.backup --verify-only

The first backup makes the key. Keep a copy of it: no backup opens without it.")]
pub struct Backup {
    /// Where to write; an existing file is never overwritten
    file: PathBuf,
    #[command(flatten)]
    key: KeyFlag,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: ClientFlags,
}

impl Backup {
    pub fn run(self) -> Outcome {
        if self.file == Path::new(STANDARD_STREAM) {
            return Err(Failure::usage("a backup goes to a file, not to standard output"));
        }
        let cluster = transfer::connect(&self.client)?;
        let bar = Bar::interruptible();
        let draft = Draft::create(&self.file).map_err(transfer::about(&self.file))?;
        let key = self.read_or_create_key()?;
        let summary = recipe_backup::backup(&cluster, &key, draft.file(), &bar);
        let summary = summary.map_err(transfer::about(&self.file))?;
        draft.publish().map_err(transfer::about(&self.file))?;
        drop(bar);
        match self.json {
            true => output::json(&to_json(&summary)),
            false => output::line(format_args!("backed up {}", to_text(&summary))),
        }
    }

    fn read_or_create_key(&self) -> Outcome<Key> {
        let path = self.key.path(&self.client);
        let announce = |_: &Key| {
            let path = path.display();
            output::note(format_args!(
                "made the key {path}; keep a copy: no backup opens without it"
            ));
        };
        match Key::read(&path) {
            Err(KeyError::Missing) => Key::create(&path).inspect(announce),
            outcome => outcome,
        }
        .map_err(|error| key_failure(&path, &error))
    }
}

/// Verify a backup, and write its keys to an empty cluster of any size and protocol
#[derive(Args)]
#[command(after_help = "\
Examples:
  recipe restore monday.backup
  recipe restore monday.backup --verify-only
  recipe restore monday.backup --key old-folder --config new-folder/client.toml")]
pub struct Restore {
    /// What "recipe backup" wrote
    file: PathBuf,
    #[command(flatten)]
    key: KeyFlag,
    /// Only check the file; needs no cluster
    #[arg(long, conflicts_with_all = ["drop_expiry", "version_floor"])]
    verify_only: bool,
    #[command(flatten)]
    expiry: ExpiryFlag,
    /// Make versions greater than this too, to pass those given out after the backup
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=VERSION_FLOOR_MAX))]
    version_floor: Option<u64>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: ClientFlags,
}

impl Restore {
    pub fn run(self) -> Outcome {
        let (file, key) = (self.open()?, self.read_key()?);
        let archive = Archive::verify(file, &key, &Bar::new());
        let mut archive = archive.map_err(|error| match error {
            FileError::OtherKey { .. } => transfer::about(&self.file)(error).advise(KEY_ADVICE),
            _ => transfer::about(&self.file)(error),
        })?;
        let tally = (!self.verify_only).then(|| self.write(&mut archive)).transpose()?;
        self.print(archive.summary(), tally)
    }

    fn open(&self) -> Outcome<File> {
        // Opening a pipe would wait for its writer.
        if fs::metadata(&self.file).is_ok_and(|metadata| !metadata.is_file()) {
            let path = self.file.display();
            return Err(Failure::usage(format!(
                "{path}: not a regular file, which a backup must be"
            )));
        }
        File::open(&self.file).map_err(FileError::Unreadable).map_err(transfer::about(&self.file))
    }

    fn read_key(&self) -> Outcome<Key> {
        let path = self.key.path(&self.client);
        Key::read(&path).map_err(|error| key_failure(&path, &error).advise(KEY_ADVICE))
    }

    fn write(&self, archive: &mut Archive<'_, File>) -> Outcome<Tally> {
        let cluster = transfer::connect(&self.client)?;
        if !cluster.is_ordered() {
            if self.version_floor.is_some() {
                return Err(Failure::no(
                    "abd cannot raise its versions; leave out --version-floor",
                ));
            }
            output::note(
                "warning: under abd versions start anew, and a write made during the restore may \
                 be overwritten",
            );
        }
        let (expiry, floor) = (self.expiry.get(), self.version_floor.unwrap_or(0));
        recipe_backup::restore(&cluster, archive, expiry, floor, &Bar::new())
            .map_err(transfer::about(&self.file))
    }

    fn print(&self, summary: &Summary, tally: Option<Tally>) -> Outcome {
        if self.json {
            let mut result = to_json(summary);
            if let Some(Tally { written, present, expired }) = tally {
                result["restored"] =
                    json!({"written": written, "present": present, "expired": expired});
            }
            return output::json(&result);
        }
        output::line(format_args!("verified {}", to_text(summary)))?;
        tally.map_or(Ok(()), |tally| output::line(transfer::describe("restored", tally)))
    }
}

fn to_text(Summary { origin, moment }: &Summary) -> String {
    let time = SystemTime::UNIX_EPOCH + Duration::from_millis(moment.unix_ms.min(UNIX_MS_MAX));
    format!(
        "{} of cluster {:.16} ({}, {}) as of {}",
        count(moment.keys, "key"),
        origin.cluster.0,
        origin.protocol,
        count(origin.shards as u64, "shard"),
        humantime::format_rfc3339_seconds(time),
    )
}

fn to_json(Summary { origin, moment }: &Summary) -> Value {
    json!({
        "cluster": origin.cluster,
        "protocol": origin.protocol,
        "shards": origin.shards,
        "keys": moment.keys,
        "version": moment.version,
        "taken_at_ms": moment.unix_ms,
    })
}
