//! A folder that one local cluster at a time may use, and that may hold the user's files too.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Component, Path, PathBuf};

use recipe_config::{ClusterFile, OwnerDir};
use recipe_trust::Durability;

use crate::Error;

/// Is locked while a cluster runs, and lists what that cluster made.
const MANIFEST: &str = "up.lock";
const HEADER: &str =
    "# \"recipe up\" made these, and removes them if it starts a new cluster here.\n";
const SERVED: &str = "# The cluster has served.\n";

/// Whether the folder at `path` is a local cluster's.
pub fn is_local_folder(path: &Path) -> bool {
    path.join(MANIFEST).exists()
}

/// Refuses a folder in which a cluster is running.
pub fn require_idle(path: &Path) -> Result<(), Error> {
    match File::open(path.join(MANIFEST)).map(|manifest| manifest.try_lock_shared()) {
        Ok(Err(TryLockError::WouldBlock)) => Err(Error::InUse(path.to_owned())),
        _ => Ok(()),
    }
}

pub struct Folder {
    pub path: PathBuf,
    /// Whether an earlier cluster's files were removed.
    pub was_cleared: bool,
    manifest: File,
}

impl Folder {
    /// Locks the folder, in which a new cluster would make `wanted`.
    pub fn claim(path: &Path, wanted: &[PathBuf]) -> Result<Self, Error> {
        let path = std::path::absolute(path).map_err(Error::at(path))?;
        DirBuilder::new().recursive(true).mode(0o700).create(&path).map_err(Error::at(&path))?;
        if !is_local_folder(&path) {
            refuse_foreign(&path, wanted, &[])?;
        }
        let name = path.join(MANIFEST);
        let manifest = OpenOptions::new().create(true).append(true).open(&name);
        let manifest = manifest.map_err(Error::at(&name))?;
        manifest.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(path.clone()),
            TryLockError::Error(error) => Error::at(&name)(error),
        })?;
        Ok(Self { path, was_cleared: false, manifest })
    }

    /// Whether the last cluster may have kept anything. If so, nothing here is ever removed.
    pub fn holds_data(&self) -> bool {
        let file = ClusterFile::read(OwnerDir::cluster_path(&self.path));
        let is_in_memory =
            file.is_ok_and(|file| file.charters()[0].durability == Durability::Memory);
        has_journal(&self.path.join("replicas"), 3) || self.has_served() && !is_in_memory
    }

    /// Until it has, some seats may never have written to their disks.
    pub fn has_served(&self) -> bool {
        fs::read_to_string(self.path.join(MANIFEST)).is_ok_and(|text| text.contains(SERVED))
    }

    pub fn note_service(&mut self) -> Result<(), Error> {
        if self.has_served() {
            return Ok(());
        }
        let written =
            self.manifest.write_all(SERVED.as_bytes()).and_then(|()| self.manifest.sync_data());
        written.map_err(Error::at(&self.path.join(MANIFEST)))
    }

    /// Removes what the last cluster made, and records that the next makes `wanted`. A folder in
    /// that list comes after what it holds.
    pub fn clear(&mut self, wanted: &[PathBuf]) -> Result<(), Error> {
        let manifest = self.path.join(MANIFEST);
        let made = read_manifest(&manifest).map_err(Error::at(&manifest))?;
        refuse_foreign(&self.path, wanted, &made)?;
        for entry in made.iter().map(|entry| self.path.join(entry)) {
            remove(&entry).map_err(Error::at(&entry))?;
        }
        self.was_cleared = !made.is_empty();
        let lines: String = wanted.iter().map(|entry| format!("{}\n", entry.display())).collect();
        fs::write(&manifest, [HEADER, &lines].concat()).map_err(Error::at(&manifest))
    }
}

impl Drop for Folder {
    /// Closing is not enough: a child that another thread is starting shares the descriptor.
    fn drop(&mut self) {
        self.manifest.unlock().ok();
    }
}

fn has_journal(path: &Path, depth: u32) -> bool {
    let holds = |entry: PathBuf| {
        entry.extension().is_some_and(|it| it == "journal")
            || depth > 0 && has_journal(&entry, depth - 1)
    };
    fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path()).any(holds)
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

/// Removes a file, or a folder unless the user has put something in it.
fn remove(entry: &Path) -> io::Result<()> {
    let outcome = if entry.is_dir() { fs::remove_dir(entry) } else { fs::remove_file(entry) };
    outcome.or_else(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::DirectoryNotEmpty => Ok(()),
        _ => Err(error),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folder_is_free_once_dropped_although_a_starting_child_shares_its_descriptor() {
        let dir = tempfile::tempdir().unwrap();
        let folder = Folder::claim(dir.path(), &[]).unwrap();
        let _shared = folder.manifest.try_clone().unwrap();
        assert!(matches!(require_idle(dir.path()), Err(Error::InUse(_))));
        drop(folder);
        Folder::claim(dir.path(), &[]).unwrap();
    }
}
