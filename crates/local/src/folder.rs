//! A folder that one local cluster at a time may use, and that may hold the user's files too.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Component, Path, PathBuf};

use recipe_config::{ClusterFile, OwnerDir};

use crate::Error;

/// Is locked while a cluster runs, and lists what that cluster made.
const MANIFEST: &str = "up.lock";
const HEADER: &str = "# \"recipe up\" made these, and removes them when it next starts.\n";

/// Whether the folder at `path` is a local cluster's, so that the next one will clear it.
pub fn is_local_folder(path: &Path) -> bool {
    path.join(MANIFEST).exists()
}

pub struct Folder {
    pub path: PathBuf,
    /// Whether an earlier cluster's files were removed.
    pub was_used: bool,
    _lock: File,
}

impl Folder {
    /// Locks the folder, removes what the last cluster made, and records that this one makes
    /// `wanted`. A folder in that list comes after what it holds. The last cluster, if any, must
    /// have had as many `shards`.
    pub fn claim(path: &Path, wanted: &[PathBuf], shards: usize) -> Result<Self, Error> {
        let path = std::path::absolute(path).map_err(Error::at(path))?;
        DirBuilder::new().recursive(true).mode(0o700).create(&path).map_err(Error::at(&path))?;
        if !is_local_folder(&path) {
            refuse_foreign(&path, wanted, &[])?;
        }
        let manifest = path.join(MANIFEST);
        let lock = OpenOptions::new().create(true).append(true).open(&manifest);
        let lock = lock.map_err(Error::at(&manifest))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(path.clone()),
            TryLockError::Error(error) => Error::at(&manifest)(error),
        })?;

        let made = read_manifest(&manifest).map_err(Error::at(&manifest))?;
        refuse_foreign(&path, wanted, &made)?;
        refuse_resharding(&path, shards)?;
        for entry in made.iter().map(|entry| path.join(entry)) {
            remove(&entry).map_err(Error::at(&entry))?;
        }
        let lines: String = wanted.iter().map(|entry| format!("{}\n", entry.display())).collect();
        fs::write(&manifest, [HEADER, &lines].concat()).map_err(Error::at(&manifest))?;
        Ok(Self { path, was_used: !made.is_empty(), _lock: lock })
    }
}

fn read_manifest(manifest: &Path) -> io::Result<Vec<PathBuf>> {
    let stays_inside =
        |entry: &PathBuf| entry.components().all(|part| matches!(part, Component::Normal(_)));
    let text = fs::read_to_string(manifest)?;
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    Ok(lines.map(PathBuf::from).filter(stays_inside).collect())
}

fn refuse_foreign(path: &Path, wanted: &[PathBuf], made: &[PathBuf]) -> Result<(), Error> {
    let new = wanted.iter().filter(|entry| !made.contains(entry));
    let in_the_way = |entry: &PathBuf| entry.symlink_metadata().is_ok_and(|kind| !kind.is_dir());
    match new.map(|entry| path.join(entry)).find(in_the_way) {
        Some(file) => Err(Error::Foreign(file)),
        None => Ok(()),
    }
}

fn refuse_resharding(path: &Path, shards: usize) -> Result<(), Error> {
    match ClusterFile::read(OwnerDir::cluster_path(path)).map(|file| file.charters().len()) {
        Ok(former) if former != shards => Err(Error::Resharded(path.to_owned(), former)),
        _ => Ok(()),
    }
}

/// Removes a file, or a folder unless the user has put something in it.
fn remove(entry: &Path) -> io::Result<()> {
    let outcome = if entry.is_dir() { fs::remove_dir(entry) } else { fs::remove_file(entry) };
    outcome.or_else(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::DirectoryNotEmpty => Ok(()),
        _ => Err(error),
    })
}
