//! What trusted code asks of its host's disk.

/// The most that one [`Job::Read`] returns.
pub const READ_BYTES: usize = 1 << 20;

/// One request. A disk carries them out one at a time, in order.
#[derive(Debug)]
pub enum Job {
    /// Names the files.
    List,
    /// Reads a file from an offset on. Nothing comes back at its end. What is read would survive a
    /// power cut, even if its writer died before it could sync.
    Read(String, u64),
    /// Adds to a file, which is made if need be.
    Append {
        /// The file's name.
        file: String,
        /// What to add.
        bytes: Vec<u8>,
        /// Whether the job is done only once the bytes would survive a power cut.
        syncs: bool,
    },
    /// Deletes a file. It has no answer.
    Remove(String),
}

/// The answer to a [`Job`].
#[derive(Debug)]
pub enum Done {
    /// To [`Job::List`].
    Listed(Vec<String>),
    /// To [`Job::Read`].
    Read(Vec<u8>),
    /// To [`Job::Append`].
    Appended,
}

/// One seat's files. No call blocks, and no answer is trusted.
pub trait Disk {
    /// Queues a job.
    fn submit(&mut self, job: Job);

    /// The next answer, or why its job failed. The party gets a turn whenever there is one.
    fn poll(&mut self) -> Option<Result<Done, String>>;
}
