//! Which operation comes next, and on which key.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::weighted::WeightedAliasIndex;

use crate::Settings;
use crate::settings::KEYS_MAX;

/// YCSB's skew.
const ZIPFIAN_EXPONENT: f64 = 0.99;
const FIRST_NAME: [u8; 13] = *b"bench/0000000";
const DIGITS: usize = 7;
const _: () = assert!(KEYS_MAX <= 10usize.pow(DIGITS as u32));

/// The name in the store of the key with this number.
pub(crate) fn key_name(mut key: usize) -> [u8; FIRST_NAME.len()] {
    let mut name = FIRST_NAME;
    for digit in name.iter_mut().rev().take(DIGITS) {
        *digit += (key % 10) as u8;
        key /= 10;
    }
    name
}

/// A scrambled Zipfian choice of keys, the same in every run.
pub(crate) struct Workload {
    keys: WeightedAliasIndex<f64>,
    read_percent: u32,
    random: SmallRng,
}

impl Workload {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut random = SmallRng::seed_from_u64(0);
        let mut weights: Vec<f64> =
            (1..=settings.keys).map(|rank| (rank as f64).powf(-ZIPFIAN_EXPONENT)).collect();
        weights.shuffle(&mut random);
        let keys = WeightedAliasIndex::new(weights).expect("there are keys, of positive weight");
        Self { keys, read_percent: settings.read_percent.into(), random }
    }

    pub(crate) fn next_key(&mut self) -> usize {
        self.random.sample(&self.keys)
    }

    pub(crate) fn next_is_read(&mut self) -> bool {
        self.random.random_range(0..100) < self.read_percent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAWS: usize = 200_000;

    #[test]
    fn keys_are_named_by_number() {
        assert_eq!(&key_name(9_080_001), b"bench/9080001");
    }

    #[test]
    fn popularity_is_zipfian_and_scattered() {
        let settings = Settings::default();
        let mut workload = Workload::new(&settings);
        let mut counts: Vec<_> = (0..settings.keys).map(|key| (0, key)).collect();
        (0..DRAWS).for_each(|_| counts[workload.next_key()].0 += 1);
        counts.sort_unstable_by(|a, b| b.cmp(a));
        // The weights of 10,000 ranks sum to 10.22.
        for (rank, expected) in [(0, 0.0978), (1, 0.0492), (9, 0.0100)] {
            let share = f64::from(counts[rank].0) / DRAWS as f64;
            assert!((share / expected - 1.0).abs() < 0.06, "rank {rank} has {share}");
        }
        assert!(counts[..10].iter().any(|&(_, key)| key > settings.keys / 2));
    }

    #[test]
    fn reads_have_their_share() {
        for (read_percent, expected) in [(0, 0..=0), (90, 179_000..=181_000), (100, DRAWS..=DRAWS)]
        {
            let mut workload = Workload::new(&Settings { read_percent, ..Settings::default() });
            assert!(expected.contains(&(0..DRAWS).filter(|_| workload.next_is_read()).count()));
        }
    }
}
