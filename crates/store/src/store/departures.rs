//! What shows that a key which is absent has not been absent all along.
//!
//! The ring of deletions cannot, since it reaches back further on some replicas than on others.

/// Keys share this many marks, so one key's coming and going may be taken for another's.
pub const MARKS: usize = 4096;

/// For each class of keys, the highest version that a removed entry had.
pub struct Departures {
    marks: Vec<u64>,
}

impl Departures {
    pub fn new() -> Self {
        Self { marks: vec![0; MARKS] }
    }

    /// Notes the removal of an entry that had this version.
    pub fn record(&mut self, key: &[u8], version: u64) {
        self.raise(class(key), version);
    }

    /// Whether `key` may have been written after `version`, and then removed.
    pub fn may_include(&self, key: &[u8], version: u64) -> bool {
        self.marks[class(key)] > version
    }

    /// The classes that have a mark.
    pub fn marks(&self) -> impl Iterator<Item = (u32, u64)> {
        (0..).zip(self.marks.iter().copied()).filter(|&(_, version)| version > 0)
    }

    pub fn raise(&mut self, class: usize, version: u64) {
        self.marks[class] = self.marks[class].max(version);
    }
}

/// FNV-1a, folded. It has no seed, since all replicas must agree.
fn class(key: &[u8]) -> usize {
    let step = |hash: u32, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    let hash = key.iter().fold(0x811c_9dc5, step);
    (hash ^ hash >> 16) as usize % MARKS
}
