use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::Path;

use crate::{Evidence, read_bounded};

/// The file system in which a device appears.
pub trait Files {
    /// Whether anything is at `path`.
    fn exists(&self, path: &str) -> bool;
    /// Reads a whole file.
    fn read(&self, path: &str) -> io::Result<Vec<u8>>;
    /// Opens a file that exists, writes `bytes` in one call, and closes it.
    fn write(&self, path: &str, bytes: &[u8]) -> io::Result<()>;
    /// Makes a folder.
    fn create_dir(&self, path: &str) -> io::Result<()>;
    /// Removes a folder.
    fn remove_dir(&self, path: &str) -> io::Result<()>;
}

/// The operating system's files.
pub struct System;

impl Files for System {
    fn exists(&self, path: &str) -> bool {
        Path::new(path).exists()
    }

    fn read(&self, path: &str) -> io::Result<Vec<u8>> {
        read_bounded(Path::new(path), Evidence::BYTES_MAX)
    }

    fn write(&self, path: &str, bytes: &[u8]) -> io::Result<()> {
        match OpenOptions::new().write(true).open(path).and_then(|mut file| file.write(bytes)) {
            Ok(written) if written == bytes.len() => Ok(()),
            Ok(_) => Err(io::Error::other(format!("{path}: took only part of a write"))),
            Err(error) => Err(io::Error::new(error.kind(), format!("{path}: {error}"))),
        }
    }

    fn create_dir(&self, path: &str) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn remove_dir(&self, path: &str) -> io::Result<()> {
        fs::remove_dir(path)
    }
}

/// Reads a file that holds one word.
pub fn read_word(files: &impl Files, path: &str) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&files.read(path)?).trim_end_matches(['\n', '\0']).to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn system_never_creates_an_attribute_and_bounds_what_it_reads() {
        let dir = tempfile::tempdir().unwrap();
        let entry = format!("{}/entry", dir.path().display());
        let attribute = format!("{entry}/inblob");
        System.create_dir(&entry).unwrap();
        assert!(System.write(&attribute, b"lost").unwrap_err().to_string().contains("inblob"));
        System.remove_dir(&entry).unwrap();
        assert!(!System.exists(&entry));

        let file = tempfile::NamedTempFile::new().unwrap();
        let attribute = file.path().to_str().unwrap();
        System.write(attribute, b"dcap\n").unwrap();
        assert_eq!(read_word(&System, attribute).unwrap(), "dcap");
        assert!(System.read("/dev/zero").unwrap_err().to_string().contains("larger than 32 KiB"));
    }
}
