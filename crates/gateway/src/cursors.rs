//! Where scans have got to. Clients take a cursor for a number, so it cannot hold a key itself.

use std::collections::BTreeMap;

const CURSORS_MAX: usize = 16_384;

/// A place among the keys of all shards.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub shard: usize,
    pub after: Option<Vec<u8>>,
}

/// Each cursor's position, and the cursor that led to it. The oldest make way for new ones.
pub struct Cursors {
    positions: BTreeMap<u64, (Position, u64)>,
    latest: u64,
}

impl Cursors {
    pub fn starting_at(number: u64) -> Self {
        Self { positions: BTreeMap::new(), latest: number }
    }

    /// A cursor can be used again until its successor is. So a long scan crowds out no other.
    pub fn resume(&mut self, cursor: u64) -> Option<Position> {
        if cursor == 0 {
            return Some(Position::default());
        }
        let (position, predecessor) = self.positions.get(&cursor)?.clone();
        self.positions.remove(&predecessor);
        Some(position)
    }

    pub fn issue(&mut self, position: Position, predecessor: u64) -> u64 {
        if self.positions.len() == CURSORS_MAX {
            self.positions.pop_first();
        }
        self.latest += 1;
        self.positions.insert(self.latest, (position, predecessor));
        self.latest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paused_scan_outlasts_a_long_one_but_not_a_crowd() {
        let (mut cursors, position) = (Cursors::starting_at(7), Position::default);
        let paused = cursors.issue(position(), 0);
        (0..2 * CURSORS_MAX).fold(0, |cursor, _| {
            assert!(cursors.resume(cursor).is_some() && cursors.resume(cursor).is_some());
            cursors.issue(position(), cursor)
        });
        assert!(cursors.resume(paused).is_some());
        (0..CURSORS_MAX).for_each(|_| _ = cursors.issue(position(), 0));
        assert_eq!(cursors.resume(paused), None);
    }
}
