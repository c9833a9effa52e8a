use crate::VERSION;

/// Why a replica cannot use its disk. No file was changed because of it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// A job failed, or was answered out of turn.
    #[error("the disk failed: {}", .0.replace(char::is_control, " "))]
    Disk(String),
    /// A file has a later format.
    #[error(
        "{0} has journal format {1}, and this build reads only format {VERSION}; run a newer build"
    )]
    Newer(String, u32),
    /// A file is from another cluster.
    #[error("{0} belongs to another cluster; move it away, or use another data folder")]
    Foreign(String),
    /// The seat has given its word to a recovery.
    #[error(
        "{0} is of generation {1}, so this seat takes no part in generation {2}; \
         finish the recovery with \"recipe recover\""
    )]
    Outlived(String, u64, u64),
    /// More files than a replica ever leaves.
    #[error("the data folder holds over {0} journal files; move the oldest away")]
    Crowded(usize),
}

impl Error {
    /// The disk's answer does not fit its job.
    pub fn out_of_turn() -> Self {
        Self::Disk("it answered out of turn".to_owned())
    }
}
