//! Finds queries that a request already holds, so that calls which ask the same share one answer.
//!
//! That is as fresh as asking twice: the request leaves only after both calls have begun.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// A query that collides with another only takes its place, and so costs no more time.
const PLACES: usize = 2048;
/// A request with fewer queries is not worth a table.
const QUERIES_MIN: usize = 8;

#[derive(Default)]
pub(crate) struct Twins {
    /// Where each query ends in the request.
    ends: Vec<u32>,
    /// By hash, the number of the latest query.
    places: Vec<u16>,
}

impl Twins {
    /// Takes the query that was just appended to `body`. If it has a twin, removes it again and
    /// returns the twin's number.
    #[inline]
    pub(crate) fn merge(&mut self, body: &mut Vec<u8>) -> Option<usize> {
        let number = self.ends.len();
        if number >= QUERIES_MIN {
            self.places.resize(PLACES, 0);
            let (start, ends) = (self.ends[number - 1] as usize, &self.ends);
            let hash = FixedState::default().hash_one(&body[start..]);
            let place = &mut self.places[hash as usize % PLACES];
            let twin = usize::from(*place);
            let twin_start = twin.checked_sub(1).map_or(0, |before| ends[before]);
            if body[twin_start as usize..ends[twin] as usize] == body[start..] {
                body.truncate(start);
                return Some(twin);
            }
            *place = number as u16;
        }
        self.ends.push(body.len() as u32);
        None
    }
}
