//! How a cluster's keys are divided among its shards.
//!
//! A shard is a whole replica group, with a charter, an authority and ports of its own. Shard 0 has
//! the cluster's own id and addresses, and those of the others follow from them.

use std::ops::RangeInclusive;

use recipe_shield::{Digest, Signed, Statement};
use recipe_wire::slot::{SLOTS, slot_of};
use serde::{Deserialize, Serialize};

use crate::{Address, Anchor, ClusterId};

/// The most shards in one cluster.
pub const SHARDS_MAX: usize = 16;

/// The owner's word on which shard holds each hash slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Routing {
    cluster: ClusterId,
    /// By shard. Each begins where the one before it ends.
    slot_ends: Vec<u16>,
}

impl Statement for Routing {
    const PURPOSE: &'static str = "recipe routing 1";
}

impl Routing {
    /// Divides the slots evenly among 1 to [`SHARDS_MAX`] shards.
    pub fn even(cluster: ClusterId, shards: usize) -> Self {
        assert!((1..=SHARDS_MAX).contains(&shards));
        let end = |count| (usize::from(SLOTS) * count / shards) as u16;
        Self { cluster, slot_ends: (1..=shards).map(end).collect() }
    }

    /// How many shards there are. They are numbered from 0.
    pub fn shards(&self) -> usize {
        self.slot_ends.len()
    }

    /// The slots that `shard` holds.
    pub fn slots(&self, shard: usize) -> RangeInclusive<u16> {
        shard.checked_sub(1).map_or(0, |before| self.slot_ends[before])..=self.slot_ends[shard] - 1
    }

    /// The shard that holds `key`.
    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> usize {
        if self.slot_ends.len() == 1 {
            return 0;
        }
        let slot = slot_of(key);
        self.slot_ends.partition_point(|&end| end <= slot)
    }

    fn covers_each_slot_once(&self) -> bool {
        matches!(self.slot_ends[..], [1..SLOTS, .., SLOTS] | [SLOTS])
            && self.slot_ends.len() <= SHARDS_MAX
            && self.slot_ends.is_sorted_by(|left, right| left < right)
    }
}

impl Anchor {
    /// What the parties of one shard pin.
    pub fn of_shard(self, shard: usize) -> Self {
        Self { cluster: self.cluster.of_shard(shard), ..self }
    }

    /// The table, if the owner made it for this cluster.
    pub fn verify_routing(&self, routing: &Signed<Routing>) -> Option<Routing> {
        (routing.verify(&self.owner).ok())
            .filter(|routing| routing.cluster == self.cluster && routing.covers_each_slot_once())
    }
}

impl ClusterId {
    /// The id in a shard's charter. No two are alike, so no replica passes for another shard's.
    pub fn of_shard(self, shard: usize) -> Self {
        if shard == 0 {
            return self;
        }
        Self(Digest::of("recipe shard", &[&self.0.0[..], &(shard as u64).to_le_bytes()].concat()))
    }
}

/// An address is too near the last port.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} leaves no port for shard {1}, which adds its number to the port")]
pub struct NoPort(Address, usize);

impl Address {
    /// Where the party at this address serves `shard`: that many ports further on.
    pub fn of_shard(&self, shard: usize) -> Result<Self, NoPort> {
        let shifted = || {
            let (host, port) = self.as_str().rsplit_once(':')?;
            format!("{host}:{}", port.parse::<usize>().ok()?.checked_add(shard)?).parse().ok()
        };
        shifted().ok_or_else(|| NoPort(self.clone(), shard))
    }
}

#[cfg(test)]
mod tests {
    use recipe_shield::{Entropy, Keys};

    use super::*;

    const CLUSTER: ClusterId = ClusterId(Digest([1; 32]));

    #[test]
    fn key_goes_to_the_shard_that_holds_its_slot() {
        for routing in (1..=SHARDS_MAX).map(|shards| Routing::even(CLUSTER, shards)) {
            assert!(routing.covers_each_slot_once());
            for key in (0..=u16::MAX).step_by(13).map(u16::to_be_bytes) {
                assert!(routing.slots(routing.shard_of(&key)).contains(&slot_of(&key)));
            }
        }
    }

    #[test]
    fn table_passes_only_whole_and_from_this_clusters_owner() {
        let [owner, stranger] = [1, 2].map(|seed| Keys::new(&Entropy::from_seed(seed).secret()));
        let anchor = Anchor { owner: owner.verify_key(), cluster: CLUSTER };
        let passes = |signer: &Keys, table| anchor.verify_routing(&signer.sign(&table)).is_some();
        assert!(passes(&owner, Routing::even(CLUSTER, 4)));
        assert!(!passes(&stranger, Routing::even(CLUSTER, 4)));
        assert!(!passes(&owner, Routing::even(CLUSTER.of_shard(1), 4)));
        for slot_ends in [vec![], vec![5], vec![0, SLOTS], vec![5, 5, SLOTS]] {
            assert!(!passes(&owner, Routing { cluster: CLUSTER, slot_ends }));
        }
    }

    #[test]
    fn shard_adds_its_number_to_the_port() {
        let address: Address = "[::1]:65533".parse().unwrap();
        assert_eq!(address.of_shard(2).unwrap().as_str(), "[::1]:65535");
        assert!(address.of_shard(3).is_err());
    }
}
