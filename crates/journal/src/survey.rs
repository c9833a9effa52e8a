//! Reads every segment on a disk, and says what each holds.

use std::fmt;

use recipe_shield::{Digest, Entropy};
use recipe_wire::guard::Guard;
use recipe_wire::registers::Sweeps;
use serde::{Deserialize, Serialize};

use crate::format::{HEADER_BYTES, is_segment};
use crate::{
    Disk, Done, Ending, Error, Head, Job, Origin, Progress, READ_BYTES, Reader, Roll, Vault,
};

const FILES_MAX: usize = 64;

/// A segment whose snapshot is whole, as of its last good record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summary {
    /// Its file's name.
    pub file: String,
    /// See [`Reader::identity`].
    pub id: Digest,
    /// Where its last good record ends.
    pub bytes: u64,
    /// Whether more followed, which cannot be read.
    pub is_damaged: bool,
    /// The generation that wrote it.
    pub generation: u64,
    /// Who wrote it.
    pub origin: Origin,
    /// See [`Progress::index`].
    pub index: u64,
    /// See [`Progress::sweeps`].
    pub sweeps: Sweeps,
    /// The last that it holds.
    pub roll: Roll,
}

impl Summary {
    /// Under a common order, a segment holds all that one of lower rank does.
    pub fn rank(&self) -> (u64, u64) {
        (self.generation, self.index)
    }
}

/// Where a file stops making sense.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Damage {
    /// Its name.
    pub file: String,
    /// The start of the first bad record.
    pub offset: u64,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is damaged at offset {}", self.file, self.offset)
    }
}

/// What a disk holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Holdings {
    /// The segments that a state can be made from.
    pub segments: Vec<Summary>,
    /// All damage that was found.
    pub damage: Vec<Damage>,
    /// Snapshots that were never finished.
    pub(crate) unfinished: Vec<String>,
    /// See [`Holdings::pledge`].
    pub(crate) pledges: Vec<String>,
}

impl Holdings {
    /// Writes a bare header, which keeps the seat out of earlier generations. Without it the seat
    /// could still acknowledge writes there, after its disk was read for a recovery.
    pub fn pledge(&mut self, vault: &Vault, entropy: &mut Entropy, disk: &mut dyn Disk) {
        let (file, bytes, _) = vault.create(entropy);
        disk.submit(Job::Append { file: file.clone(), bytes, syncs: Guard::Sync.holds() });
        let earlier = std::mem::replace(&mut self.pledges, vec![file]);
        earlier.into_iter().for_each(|file| disk.submit(Job::Remove(file)));
    }
}

/// Reads a disk, and changes nothing on it.
pub struct Survey {
    vault: Vault,
    /// A founder can find no segment of its own generation, unless that was granted twice.
    is_founder: bool,
    files: Vec<String>,
    reader: Option<Reader>,
    origin: Option<Origin>,
    progress: Option<Progress>,
    holdings: Holdings,
}

impl Survey {
    /// Starts to read `disk`, which must get no other job until the survey ends.
    pub fn begin(vault: Vault, is_founder: bool, disk: &mut dyn Disk) -> Self {
        disk.submit(Job::List);
        let (files, holdings) = Default::default();
        Self { vault, is_founder, files, reader: None, origin: None, progress: None, holdings }
    }

    /// Takes the disk's next answer. Returns what the disk holds, once all is read.
    pub fn turn(&mut self, disk: &mut dyn Disk) -> Result<Option<Holdings>, Error> {
        let Some(done) = disk.poll() else { return Ok(None) };
        match done.map_err(Error::Disk)? {
            Done::Listed(files) if self.reader.is_none() => {
                self.files = files.into_iter().filter(|file| is_segment(file)).collect();
                if self.files.len() > FILES_MAX {
                    return Err(Error::Crowded(FILES_MAX));
                }
            }
            Done::Read(bytes) if bytes.len() <= READ_BYTES => self.read(&bytes)?,
            _ => return Err(Error::out_of_turn()),
        }
        if self.reader.is_none() {
            self.reader = self.files.pop().map(|file| Reader::new(self.vault.clone(), file));
        }
        let Some(reader) = &self.reader else {
            return Ok(Some(std::mem::take(&mut self.holdings)));
        };
        disk.submit(Job::Read(reader.file().to_owned(), reader.offset()));
        Ok(None)
    }

    fn read(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let mut reader = self.reader.take().ok_or_else(Error::out_of_turn)?;
        let ending = reader.feed(bytes, u64::MAX, |head, _| match head {
            Head::Origin(origin) => self.origin = Some(origin),
            Head::Chunk => {}
            Head::Log(Progress { index, sweeps, roll }) => {
                let roll = roll.or(self.progress.take().and_then(|earlier| earlier.roll));
                self.progress = Some(Progress { index, sweeps, roll });
            }
        })?;
        match ending {
            Some(ending) => self.conclude(&reader, ending)?,
            None => self.reader = Some(reader),
        }
        Ok(())
    }

    fn conclude(&mut self, reader: &Reader, ending: Ending) -> Result<(), Error> {
        let (file, bytes, present) =
            (reader.file().to_owned(), reader.good_bytes(), self.vault.generation);
        let contents = self.origin.take().zip(self.progress.take());
        if let Some((_, generation)) = reader.identity()
            && (generation > present
                || generation == present && self.is_founder && contents.is_some())
        {
            return Err(Error::Outlived(file, generation, present));
        }
        let is_damaged = ending == Ending::Damaged;
        if is_damaged {
            let damage = Damage { file: file.clone(), offset: bytes };
            tracing::error!("{damage}; what follows there is lost to this seat");
            self.holdings.damage.push(damage);
        } else if ending == Ending::Torn {
            tracing::info!("{file} ends in a torn record at offset {bytes}, which is dropped");
        }
        match reader.identity().zip(contents) {
            Some(((id, generation), (origin, Progress { index, sweeps, roll }))) => {
                let roll = roll.unwrap_or_default();
                let summary = Summary {
                    file,
                    id,
                    bytes,
                    is_damaged,
                    generation,
                    origin,
                    index,
                    sweeps,
                    roll,
                };
                self.holdings.segments.push(summary);
            }
            None if is_damaged => {}
            None if ending == Ending::Clean && bytes == HEADER_BYTES as u64 => {
                self.holdings.pledges.push(file)
            }
            None => self.holdings.unfinished.push(file),
        }
        Ok(())
    }
}
