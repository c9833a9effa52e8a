//! A new file that gets its name only once it is whole and on disk.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

use crate::FileError;

/// A file in the making, readable by its user alone. It is removed unless it is published.
pub struct Draft {
    file: NamedTempFile,
    path: PathBuf,
}

impl Draft {
    /// Starts the file that will be at `path`, where there must be none.
    pub fn create(path: &Path) -> Result<Self, FileError> {
        if path.symlink_metadata().is_ok() {
            return Err(FileError::Exists);
        }
        // `tempfile` would add its own random name to the error.
        let file = Builder::new().prefix("recipe-").suffix(".partial").tempfile_in(folder_of(path));
        let file = file.map_err(|error| FileError::Uncreatable(error.kind().into()))?;
        Ok(Self { file, path: path.to_owned() })
    }

    /// Where to write.
    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Gives the file its name, durably, unless another has taken it meanwhile.
    pub fn publish(self) -> Result<(), FileError> {
        self.file().sync_all().map_err(FileError::Unwritable)?;
        self.file.persist_noclobber(&self.path).map_err(|failure| match failure.error.kind() {
            io::ErrorKind::AlreadyExists => FileError::Exists,
            _ => FileError::Uncreatable(failure.error),
        })?;
        let folder = File::open(folder_of(&self.path));
        folder.and_then(|folder| folder.sync_all()).map_err(FileError::Unwritable)
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn file_that_appears_meanwhile_is_kept_and_the_draft_removed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        let draft = Draft::create(&path).unwrap();
        fs::write(&path, "theirs").unwrap();
        assert!(matches!(draft.publish(), Err(FileError::Exists)));
        assert_eq!(fs::read(&path).unwrap(), b"theirs");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
