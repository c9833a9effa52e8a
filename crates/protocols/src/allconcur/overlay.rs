//! The digraph that broadcasts travel on, and the tracking of where a message may still be.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// Up to this size one hop to everyone is cheaper than relaying.
const COMPLETE_SIZE_MAX: usize = 7;

/// `by` suspects its predecessor, has passed on all that it got from it, and takes no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Notice {
    pub suspect: usize,
    pub by: usize,
}

/// A circulant digraph: each member sends to the next `degree` round a ring, which makes its
/// vertex connectivity equal to its degree.
#[derive(Clone, Copy, Hash)]
pub struct Overlay {
    size: usize,
    degree: usize,
}

impl Overlay {
    /// Stays strongly connected without any minority of `size`.
    pub fn new(size: usize) -> Self {
        let faults = (size - 1) / 2;
        Self { size, degree: if size <= COMPLETE_SIZE_MAX { size - 1 } else { faults + 1 } }
    }

    pub fn size(self) -> usize {
        self.size
    }

    pub fn is_complete(self) -> bool {
        self.degree == self.size - 1
    }

    pub fn successors(self, member: usize) -> impl Iterator<Item = usize> {
        (1..=self.degree).map(move |step| (member + step) % self.size)
    }

    /// Whether `me` can stop waiting for the message of `origin`.
    ///
    /// This walks the paper's tracking digraph: the members who may have the message. A suspect
    /// may have sent it to each successor that has given no notice. It is lost once all who may
    /// have it are suspects.
    pub fn is_lost(self, origin: usize, me: usize, notices: &BTreeSet<Notice>) -> bool {
        let is_suspect =
            |member| member != me && notices.iter().any(|notice| notice.suspect == member);
        if !is_suspect(origin) {
            return false;
        }
        let (mut holders, mut visited) = (vec![origin], 0);
        while let Some(&suspect) = holders.get(visited) {
            if !is_suspect(suspect) {
                return false;
            }
            for by in self.successors(suspect) {
                if !notices.contains(&Notice { suspect, by }) && !holders.contains(&by) {
                    holders.push(by);
                }
            }
            visited += 1;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reaches_all(overlay: Overlay, from: usize, failed: u32) -> bool {
        let (mut reached, mut frontier) = (failed | 1 << from, vec![from]);
        while let Some(member) = frontier.pop() {
            for next in overlay.successors(member) {
                if reached >> next & 1 == 0 {
                    reached |= 1 << next;
                    frontier.push(next);
                }
            }
        }
        reached.count_ones() as usize == overlay.size
    }

    #[test]
    fn every_overlay_stays_connected_without_any_minority() {
        for size in 1..=16 {
            let overlay = Overlay::new(size);
            assert_eq!(overlay.is_complete(), size <= COMPLETE_SIZE_MAX);
            // The ring looks the same from every member, so the first stands for all.
            for failed in (0..1u32 << size)
                .filter(|failed| failed & 1 == 0 && 2 * failed.count_ones() < size as u32)
            {
                assert!(reaches_all(overlay, 0, failed), "size {size} without {failed:b}");
            }
        }
    }

    #[test]
    fn one_more_failure_can_cut_a_sparse_overlay() {
        assert!(!reaches_all(Overlay::new(11), 0, 0b111_1110));
    }

    #[test]
    fn message_is_lost_only_when_no_live_member_may_have_it() {
        let is_lost = |notices: &[(usize, usize)]| {
            let notices = notices.iter().map(|&(suspect, by)| Notice { suspect, by }).collect();
            Overlay::new(4).is_lost(0, 3, &notices)
        };
        assert!(!is_lost(&[(0, 3), (0, 2)]), "1 may have it");
        assert!(is_lost(&[(0, 3), (0, 2), (0, 1)]));
        assert!(!is_lost(&[(0, 3), (0, 2), (1, 3)]), "1 may have passed it to 2");
        assert!(is_lost(&[(0, 3), (0, 2), (1, 3), (1, 2)]));
    }
}
