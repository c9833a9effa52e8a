//! A real folder as a [`Disk`], served by a thread of its own.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::{self, JoinHandle};

use crate::format::is_segment;
use crate::{Disk, Done, Job, READ_BYTES};

/// More names than a survey accepts, and few enough to hold.
const LISTED_MAX: usize = 1024;

/// A data folder, which no other process can open while this one may write to it.
pub struct Folder {
    jobs: Sender<Job>,
    answers: Receiver<Result<Done, String>>,
    worker: Option<JoinHandle<()>>,
}

impl Folder {
    /// Makes the folder if need be. `wake` is called, from another thread, after each answer.
    pub fn open(path: &Path, wake: impl Fn() + Send + 'static) -> io::Result<Self> {
        fs::create_dir_all(path)?;
        let path = path.canonicalize()?;
        path.parent().map_or(Ok(()), |parent| File::open(parent)?.sync_all())?;
        let folder = File::open(&path)?;
        match folder.try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(io::Error::other("another replica uses this data folder"));
            }
            // Gramine has no `flock`, and there the seat's port keeps a second replica out.
            Err(TryLockError::Error(error)) if error.kind() != io::ErrorKind::Unsupported => {
                return Err(error);
            }
            _ => {}
        }
        let mut worker = Worker { path, folder, files: HashMap::new() };
        let ((jobs, queue), (reply, answers)) = (channel(), channel());
        let worker = thread::Builder::new().name("disk".to_owned()).spawn(move || {
            for answer in queue.into_iter().filter_map(|job| worker.run(job)) {
                // No job may follow a failed one: a removal counts on the appends before it.
                let has_failed = answer.is_err();
                let is_unwanted = reply.send(answer).is_err();
                wake();
                if has_failed || is_unwanted {
                    break;
                }
            }
        })?;
        Ok(Self { jobs, answers, worker: Some(worker) })
    }
}

impl Drop for Folder {
    /// Waits for the job in hand, so that the next replica can have the folder.
    fn drop(&mut self) {
        (self.jobs, self.answers) = (channel().0, channel().1);
        self.worker.take().map(JoinHandle::join);
    }
}

impl Disk for Folder {
    fn submit(&mut self, job: Job) {
        // The thread ends only after a failure, which `poll` reports.
        let _ = self.jobs.send(job);
    }

    fn poll(&mut self) -> Option<Result<Done, String>> {
        self.answers.try_recv().ok()
    }
}

/// A link could lead to a file inside the TEE.
fn open_existing(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(path)
}

struct Worker {
    path: PathBuf,
    folder: File,
    /// Those that this process made. It adds to no other.
    files: HashMap<String, File>,
}

impl Worker {
    fn run(&mut self, job: Job) -> Option<Result<Done, String>> {
        let (file, outcome) = match &job {
            Job::List => ("", self.list().map(Done::Listed)),
            Job::Read(file, offset) => (&file[..], self.read(file, *offset).map(Done::Read)),
            Job::Append { file, bytes, syncs } => {
                (&file[..], self.append(file, bytes, *syncs).map(|()| Done::Appended))
            }
            Job::Remove(file) => {
                self.remove(file);
                return None;
            }
        };
        Some(outcome.map_err(|error| format!("{}: {error}", self.path.join(file).display())))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            names.extend(entry?.file_name().into_string().ok().filter(|name| is_segment(name)));
            if names.len() == LISTED_MAX {
                break;
            }
        }
        Ok(names)
    }

    fn read(&self, name: &str, offset: u64) -> io::Result<Vec<u8>> {
        let (mut file, mut bytes) =
            (open_existing(&self.path.join(name))?, Vec::with_capacity(READ_BYTES));
        if offset == 0 {
            file.sync_data()?;
        }
        file.seek(SeekFrom::Start(offset))?;
        file.take(READ_BYTES as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn append(&mut self, name: &str, bytes: &[u8], syncs: bool) -> io::Result<()> {
        let file = match self.files.entry(name.to_owned()) {
            Entry::Occupied(open) => open.into_mut(),
            Entry::Vacant(new) => {
                let path = self.path.join(name);
                let file = File::options().append(true).create_new(true).mode(0o600).open(path)?;
                self.folder.sync_all()?;
                new.insert(file)
            }
        };
        file.write_all(bytes)?;
        if syncs { file.sync_data() } else { Ok(()) }
    }

    /// A large file takes long to free, which happens where it is closed, so another thread does.
    fn remove(&mut self, name: &str) {
        let path = self.path.join(name);
        let open = self.files.remove(name).or_else(|| open_existing(&path).ok());
        if let Err(error) = fs::remove_file(&path) {
            tracing::warn!("cannot remove {}: {error}", path.display());
        }
        // Without a thread the file is closed here.
        let _ = thread::Builder::new().spawn(move || drop(open));
    }
}
