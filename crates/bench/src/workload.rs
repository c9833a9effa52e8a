//! Which operation comes next, and on which key.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::weighted::WeightedAliasIndex;

use crate::settings::KEYS_MAX;
use crate::{Distribution, Settings};

/// YCSB's skew.
const ZIPFIAN_EXPONENT: f64 = 0.99;
/// Draws that are made together wait for their cache misses together.
const DRAWS_AHEAD: usize = 255;
/// The length of every key.
pub const KEY_BYTES: usize = 13;
const FIRST_NAME: [u8; KEY_BYTES] = *b"bench/0000000";
pub(crate) const PREFIX: &[u8] = FIRST_NAME.split_at(KEY_BYTES - DIGITS).0;
const DIGITS: usize = 7;
const _: () = assert!(KEYS_MAX <= 10usize.pow(DIGITS as u32));

/// The name in the store of the key with this number.
pub(crate) fn key_name(mut key: usize) -> [u8; KEY_BYTES] {
    let mut name = FIRST_NAME;
    for digit in name.iter_mut().rev().take(DIGITS) {
        *digit += (key % 10) as u8;
        key /= 10;
    }
    name
}

/// Undoes [`key_name`].
pub(crate) fn key_number(name: &[u8]) -> Option<usize> {
    let digits = name.strip_prefix(PREFIX).filter(|digits| digits.len() == DIGITS)?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// In the order of [`Mix`](crate::Mix).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Read,
    Update,
    Insert,
    Scan,
    ReadModifyWrite,
}

const KINDS: [Kind; 5] =
    [Kind::Read, Kind::Update, Kind::Insert, Kind::Scan, Kind::ReadModifyWrite];

enum Keys {
    /// By key, among those that were loaded, and those that were drawn ahead.
    Zipfian(WeightedAliasIndex<f64>, Vec<usize>),
    /// By age.
    Latest(WeightedAliasIndex<f64>),
    Uniform,
}

/// Random choices, the same in every run.
pub(crate) struct Workload {
    keys: Keys,
    /// A draw of 32 bits picks the first kind whose bound is above it.
    bounds: [u64; KINDS.len()],
    scan_length_max: usize,
    random: SmallRng,
}

impl Workload {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut random = SmallRng::seed_from_u64(0);
        let weights = (1..=settings.keys).map(|rank| (rank as f64).powf(-ZIPFIAN_EXPONENT));
        let index = |weights| WeightedAliasIndex::new(weights).expect("the weights are positive");
        let keys = match settings.distribution {
            Distribution::Zipfian => {
                let mut weights: Vec<_> = weights.collect();
                weights.shuffle(&mut random);
                Keys::Zipfian(index(weights), Vec::new())
            }
            Distribution::Latest => Keys::Latest(index(weights.collect())),
            Distribution::Uniform => Keys::Uniform,
        };
        let mut sum = 0.0;
        let sums = settings.mix.percents().map(|percent| {
            sum += percent;
            sum
        });
        let bounds = sums.map(|part| (part / sum * (1u64 << 32) as f64) as u64);
        Self { keys, bounds, scan_length_max: settings.scan_length_max, random }
    }

    /// One of the first `keys`, which are at least those that were loaded. Now and then it shows
    /// `foresee` some that will follow.
    #[inline]
    pub(crate) fn next_key(&mut self, keys: usize, foresee: impl FnOnce(&[usize])) -> usize {
        match &mut self.keys {
            Keys::Zipfian(index, drawn) => drawn.pop().unwrap_or_else(|| {
                drawn.extend((&mut self.random).sample_iter(&*index).take(DRAWS_AHEAD));
                foresee(drawn);
                self.random.sample(&*index)
            }),
            Keys::Latest(index) => keys - 1 - self.random.sample(&*index),
            Keys::Uniform => self.random.random_range(0..keys),
        }
    }

    #[inline]
    pub(crate) fn next_kind(&mut self) -> Kind {
        let draw = u64::from(self.random.random::<u32>());
        KINDS[self.bounds.iter().position(|&bound| draw < bound).expect("the last is 2^32")]
    }

    pub(crate) fn next_scan_length(&mut self) -> usize {
        self.random.random_range(1..=self.scan_length_max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Mix;

    const DRAWS: usize = 200_000;

    #[test]
    fn keys_are_named_by_number() {
        assert_eq!(&key_name(9_080_001), b"bench/9080001");
        assert_eq!(key_number(b"bench/9080001"), Some(9_080_001));
    }

    #[test]
    fn popularity_is_zipfian_and_scattered() {
        let settings = Settings::default();
        let mut workload = Workload::new(&settings);
        let mut counts: Vec<_> = (0..settings.keys).map(|key| (0, key)).collect();
        (0..DRAWS).for_each(|_| counts[workload.next_key(settings.keys, |_| ())].0 += 1);
        counts.sort_unstable_by(|a, b| b.cmp(a));
        // The weights of 10,000 ranks sum to 10.22.
        for (rank, expected) in [(0, 0.0978), (1, 0.0492), (9, 0.0100)] {
            let share = f64::from(counts[rank].0) / DRAWS as f64;
            assert!((share / expected - 1.0).abs() < 0.06, "rank {rank} has {share}");
        }
        assert!(counts[..10].iter().any(|&(_, key)| key > settings.keys / 2));
    }

    #[test]
    fn latest_favours_the_newest_key() {
        let settings = Settings { distribution: Distribution::Latest, ..Settings::default() };
        let mut workload = Workload::new(&settings);
        let newest = (0..DRAWS).filter(|_| workload.next_key(12_000, |_| ()) == 11_999).count();
        assert!((18_500..20_500).contains(&newest), "{newest}");
    }

    #[test]
    fn each_kind_has_its_share() {
        for mix in [Mix::reads(0), Mix::reads(100), Mix::weighted([4.0, 0.0, 3.0, 2.0, 1.0])] {
            let mut workload = Workload::new(&Settings { mix, ..Settings::default() });
            let mut counts = [0.0; KINDS.len()];
            (0..DRAWS).for_each(|_| counts[workload.next_kind() as usize] += 1.0);
            for (count, percent) in counts.into_iter().zip(mix.percents()) {
                let share = 100.0 * count / DRAWS as f64;
                assert!((share - percent).abs() <= percent / 50.0, "{mix}: {counts:?}");
            }
        }
    }
}
