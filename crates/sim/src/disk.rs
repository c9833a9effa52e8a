//! A seat's disk, and one process's queue of jobs for it.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use rand::Rng;
use recipe_journal::{Disk, Done, Job};

/// Reads are short, so that records often straddle them.
const READ_BYTES: usize = 3000;

/// One file.
#[derive(Clone, Default)]
pub struct File {
    /// What a reader sees.
    pub bytes: Vec<u8>,
    /// How much of that would survive a power cut.
    synced_bytes: usize,
}

/// What outlives a process.
#[derive(Clone, Default)]
pub struct Platter {
    /// By name.
    pub files: BTreeMap<String, File>,
    /// Whether appends fail, as when it is full.
    pub is_failing: bool,
}

impl Platter {
    /// Loses, tears or keeps what was not synced. Returns whether a file was left torn.
    pub(crate) fn cut_power(&mut self, rng: &mut impl Rng) -> bool {
        let mut is_torn = false;
        for File { bytes, synced_bytes } in self.files.values_mut() {
            let (start, end) = ((*synced_bytes).min(bytes.len()), bytes.len());
            if start < end {
                let at = rng.random_range(start..end);
                match rng.random_range(0..5) {
                    0 => {}
                    1 => bytes.truncate(start),
                    2 => bytes.truncate(at),
                    3 => bytes[at..].fill(0),
                    _ => bytes[start..=at].fill(0),
                }
                is_torn = true;
            }
            *synced_bytes = bytes.len();
        }
        is_torn
    }

    fn append(&mut self, file: String, bytes: &[u8]) -> &mut File {
        let file = self.files.entry(file).or_default();
        file.bytes.extend_from_slice(bytes);
        file
    }

    fn run(&mut self, job: Job) -> Option<Result<Done, String>> {
        Some(match job {
            Job::List => Ok(Done::Listed(self.files.keys().cloned().collect())),
            Job::Read(name, offset) => self.files.get_mut(&name).ok_or(name).map(|file| {
                file.synced_bytes = file.bytes.len();
                let rest = file.bytes.get(offset as usize..).unwrap_or_default();
                Done::Read(rest[..rest.len().min(READ_BYTES)].to_vec())
            }),
            Job::Append { file, bytes, .. } if self.is_failing => {
                self.append(file, &bytes[..bytes.len() / 2]);
                Err("no space left".to_owned())
            }
            Job::Append { file, bytes, syncs } => {
                let file = self.append(file, &bytes);
                if syncs {
                    file.synced_bytes = file.bytes.len();
                }
                Ok(Done::Appended)
            }
            Job::Remove(name) => return self.files.remove(&name).and(None),
        })
    }
}

#[derive(Default)]
struct Queues {
    jobs: VecDeque<Job>,
    answers: VecDeque<Result<Done, String>>,
    has_failed: bool,
}

/// A process's handle on a platter.
#[derive(Clone)]
pub struct Drive {
    pub platter: Rc<RefCell<Platter>>,
    queues: Rc<RefCell<Queues>>,
}

impl Drive {
    pub fn new(platter: Rc<RefCell<Platter>>) -> Self {
        Self { platter, queues: Rc::default() }
    }

    pub fn has_work(&self) -> bool {
        let queues = self.queues.borrow();
        !queues.jobs.is_empty() && !queues.has_failed
    }

    /// Carries out the next job.
    pub fn work(&self) {
        let queues = &mut *self.queues.borrow_mut();
        let answer = queues.jobs.pop_front().and_then(|job| self.platter.borrow_mut().run(job));
        queues.has_failed = matches!(answer, Some(Err(_)));
        queues.answers.extend(answer);
    }

    /// The process ends in the middle of its next job, so that some of it is written unsynced.
    pub fn interrupt(&self, rng: &mut impl Rng) {
        let next = self.has_work().then(|| self.queues.borrow_mut().jobs.pop_front()).flatten();
        if let Some(Job::Append { file, bytes, .. }) = next {
            let written = rng.random_range(0..2 * bytes.len()).min(bytes.len());
            self.platter.borrow_mut().append(file, &bytes[..written]);
        }
    }
}

impl Disk for Drive {
    fn submit(&mut self, job: Job) {
        self.queues.borrow_mut().jobs.push_back(job);
    }

    fn poll(&mut self) -> Option<Result<Done, String>> {
        self.queues.borrow_mut().answers.pop_front()
    }
}
