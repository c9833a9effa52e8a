//! Reading and writing any kind of file.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use tempfile::{NamedTempFile, PersistError};
use zeroize::Zeroizing;

use crate::{ConfigError, Problem, encoding};

pub const VERSION: u64 = 1;
const FILE_BYTES_MAX: usize = 256 << 10;
/// A run of this many hexadecimal digits may be part of a secret.
const SECRET_DIGITS_MIN: usize = 6;
const MESSAGE_CHARS_MAX: usize = 300;

/// The `version` key, which has one valid value.
#[derive(Clone, Copy, Debug)]
pub struct Version;

impl Serialize for Version {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_u64(VERSION)
    }
}

impl<'de> Deserialize<'de> for Version {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match u64::deserialize(from)? {
            VERSION => Ok(Self),
            _ => Err(D::Error::custom(format_args!("expected version = {VERSION}"))),
        }
    }
}

/// A kind of file.
pub trait Document: Serialize + DeserializeOwned {
    /// The comment at its top.
    const HEADER: &'static str;
    /// How long it may be.
    const BYTES_MAX: usize = FILE_BYTES_MAX;
}

pub fn read<T: Document>(path: &Path) -> Result<T, ConfigError> {
    read_text(path, T::BYTES_MAX).and_then(|text| parse(&text)).map_err(|problem| problem.at(path))
}

/// Reads a file in its layout `L`, and has `interpret` check that and make sense of it.
pub fn read_as<L: Document, T>(
    path: &Path,
    interpret: impl FnOnce(L) -> Result<T, Problem>,
) -> Result<T, ConfigError> {
    interpret(read(path)?).map_err(|problem| problem.at(path))
}

/// Makes the file whole or not at all, durably, and readable by its user alone.
pub fn create<T: Document>(path: &Path, document: &T) -> Result<(), ConfigError> {
    write(path, document, |draft| draft.persist_noclobber(path)).map_err(|problem| problem.at(path))
}

/// Like [`create`], in the place of any file that is there.
pub fn replace<T: Document>(path: &Path, document: &T) -> Result<(), ConfigError> {
    write(path, document, |draft| draft.persist(path)).map_err(|problem| problem.at(path))
}

/// Checks that [`create`] could make the file now, and leaves none.
pub fn rehearse(path: &Path) -> Result<(), ConfigError> {
    let attempt = || {
        make_folder_of(path)?;
        File::create_new(path).map_err(creation_problem)?;
        Ok(fs::remove_file(path)?)
    };
    attempt().map_err(|problem: Problem| problem.at(path))
}

fn write<T: Document>(
    path: &Path,
    document: &T,
    publish: impl FnOnce(NamedTempFile) -> Result<File, PersistError>,
) -> Result<(), Problem> {
    let body = Zeroizing::new(toml::to_string(document).expect("every document is a table"));
    let folder = make_folder_of(path)?;
    let mut draft = NamedTempFile::new_in(folder)?;
    write!(draft, "{}\n{}", T::HEADER, *body)?;
    draft.as_file().sync_all()?;
    publish(draft).map_err(|failure| creation_problem(failure.error))?;
    Ok(File::open(folder)?.sync_all()?)
}

fn make_folder_of(path: &Path) -> Result<&Path, Problem> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let folder = folder.unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(Problem::Io)?;
    Ok(folder)
}

fn creation_problem(error: io::Error) -> Problem {
    match error.kind() {
        io::ErrorKind::AlreadyExists => Problem::Exists,
        _ => Problem::Io(error),
    }
}

fn read_text(path: &Path, bytes_max: usize) -> Result<Zeroizing<String>, Problem> {
    // Room for any file that holds a private key, so that growing leaves no copy of it behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(FILE_BYTES_MAX + 1));
    File::open(path)?.take(bytes_max as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > bytes_max {
        Err(Problem::TooLarge(bytes_max))
    } else {
        encoding::decode(&bytes)
    }
}

fn parse<T: Document>(text: &str) -> Result<T, Problem> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    // The version comes first, because a newer file's new keys would pass for misspellings.
    match toml::from_str(text) {
        Ok(Versioned { version }) if version > VERSION => Err(Problem::Newer(version)),
        _ => toml::from_str(text).map_err(|error| Problem::Content(describe(&error, text))),
    }
}

/// One line, where the parser's own report would quote the text around the fault.
fn describe(error: &toml::de::Error, text: &str) -> String {
    let message = (error.message().replacen("unknown field", "unknown key", 1)).replacen(
        "missing field",
        "missing key",
        1,
    );
    let message = redact(&message);
    let span = error.span().filter(|span| span.start > 0 || !message.starts_with("missing key"));
    let Some(span) = span else { return message };
    let number = encoding::line_at(text.as_bytes(), span.start);
    // Pasted text brings spaces and quotes that look right and are not.
    let setting = text.lines().nth(number - 1).and_then(|line| line.split('#').next());
    match setting.and_then(|setting| setting.chars().find(|character| !character.is_ascii())) {
        Some(odd) => format!("line {number}: U+{:04X} is not ASCII: {message}", u32::from(odd)),
        None => format!("line {number}: {message}"),
    }
}

/// A message repeats the key or value at fault, which may be a secret in the wrong place.
fn redact(message: &str) -> String {
    let characters: Vec<char> = message.chars().collect();
    characters
        .chunk_by(|a, b| a.is_ascii_hexdigit() && b.is_ascii_hexdigit())
        .flat_map(|run| if run.len() >= SECRET_DIGITS_MIN { &['…'] } else { run })
        .map(|&character| if character.is_control() { ' ' } else { character })
        .take(MESSAGE_CHARS_MAX)
        .collect()
}
