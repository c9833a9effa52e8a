//! Says what an operation was for when it completes.

use recipe_shield::LinkId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Receive,
    Write,
    AwaitRoom,
    AwaitConnector,
}

/// Tells one party's links from those of the party before, which had the same numbers.
#[derive(Clone, Copy, Default)]
pub struct Era(u16);

impl Era {
    pub fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    pub fn tag(self, purpose: Purpose, id: LinkId) -> u64 {
        id.0 << 18 | u64::from(self.0) << 2 | purpose as u64
    }

    /// The link of a tag that was made in this era.
    pub fn link(self, tag: u64) -> Option<LinkId> {
        ((tag >> 2) as u16 == self.0).then_some(LinkId(tag >> 18))
    }
}

impl Purpose {
    pub fn of(tag: u64) -> Self {
        [Self::Receive, Self::Write, Self::AwaitRoom, Self::AwaitConnector][tag as usize & 3]
    }
}
