//! Which seats hold which shards.

use recipe_trust::SHARDS_MAX;

/// How many shards a cluster has, and how many replicas of each.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    /// How many shards.
    pub shards: usize,
    /// How many seats hold each, or `None` for all.
    pub replicas: Option<usize>,
}

/// Why shards cannot be dealt to seats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SpreadError {
    /// Too few or too many shards.
    #[error("a cluster has 1 to {SHARDS_MAX} shards, not {0}")]
    ShardCount(usize),
    /// This many replicas do not fit on that many seats.
    #[error("{0} replicas of a shard need as many seats, not {1}")]
    TooFewSeats(usize, usize),
    /// This many replicas in all do not fill that many seats.
    #[error("{0} replicas in all leave some of {1} seats idle; add shards or replicas")]
    IdleSeats(usize, usize),
}

impl Default for Spread {
    fn default() -> Self {
        Self { shards: 1, replicas: None }
    }
}

impl Spread {
    /// The seats of each shard, numbered from 0. Replicas are dealt to the seats in turn, so no
    /// seat has two more than another. A shard's first seat tends to lead it, so that varies too.
    pub fn deal(self, seats: usize) -> Result<Vec<Vec<usize>>, SpreadError> {
        let (shards, replicas) = (self.shards, self.replicas.unwrap_or(seats));
        if !(1..=SHARDS_MAX).contains(&shards) {
            return Err(SpreadError::ShardCount(shards));
        } else if replicas > seats {
            return Err(SpreadError::TooFewSeats(replicas, seats));
        } else if shards * replicas < seats {
            return Err(SpreadError::IdleSeats(shards * replicas, seats));
        }
        let hand = |shard: usize| {
            let mut hand: Vec<_> = (0..replicas).map(|n| (shard * replicas + n) % seats).collect();
            hand.sort_unstable();
            hand.rotate_left(shard.checked_rem(replicas).unwrap_or(0));
            hand
        };
        Ok((0..shards).map(hand).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deal(shards: usize, replicas: usize, seats: usize) -> Result<Vec<Vec<usize>>, SpreadError> {
        Spread { shards, replicas: Some(replicas) }.deal(seats)
    }

    #[test]
    fn replicas_go_round_the_seats() {
        assert_eq!(deal(3, 3, 5).unwrap(), [[0, 1, 2], [3, 4, 0], [3, 1, 2]]);
        assert_eq!(Spread::default().deal(2).unwrap(), [[0, 1]]);
    }

    #[test]
    fn every_shard_needs_its_seats_and_every_seat_a_shard() {
        assert_eq!(deal(0, 3, 3), Err(SpreadError::ShardCount(0)));
        assert_eq!(deal(2, 3, 2), Err(SpreadError::TooFewSeats(3, 2)));
        assert_eq!(deal(2, 3, 7), Err(SpreadError::IdleSeats(6, 7)));
    }
}
