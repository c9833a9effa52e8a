//! What the owner decides about a cluster.

use std::ops::RangeInclusive;
use std::time::Duration;

use recipe_attest::Policy;
use recipe_shield::{Digest, Protection};
use serde::{Deserialize, Serialize};

use crate::{Address, Name};

/// The most seats in one cluster.
pub const SEATS_MAX: usize = 15;
const ELECTION_TIMEOUT_MS: RangeInclusive<u64> = 60..=60_000;
const CAPACITY_BYTES: RangeInclusive<u64> = 1024..=1 << 38;

/// A random number that tells a cluster from every other, also of the same owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClusterId(pub Digest);

/// A place for one replica.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Seat {
    /// What people call it.
    pub name: Name,
    /// Where its replica is reached.
    pub address: Address,
    /// The commitment to the token that a replica must show to take the seat.
    pub token: Digest,
}

/// What a cluster does before it acknowledges a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Durability {
    /// A quorum has it on disk.
    Sync,
    /// A quorum has it in memory.
    Memory,
}

/// The contents of a cluster file. Replicas act only on a charter that the owner signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Charter {
    /// Which cluster this is.
    pub cluster: ClusterId,
    /// The replication protocol.
    pub protocol: Name,
    /// Whether frames and host memory are encrypted.
    pub protection: Protection,
    /// Whether replicas keep the state on disk.
    pub durability: Durability,
    /// How much the store may hold.
    pub capacity_bytes: u64,
    /// How long a replica may be silent before others act on it. All other timeouts follow.
    pub election_timeout_ms: u64,
    /// How far any replica's clock is trusted to keep to real time. Zero forbids lease reads.
    pub lease_drift_percent: u32,
    /// The code that may join at first.
    pub policy: Policy,
    /// The seats at genesis.
    pub seats: Vec<Seat>,
}

/// Why a charter cannot make a cluster.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CharterError {
    /// Too few or too many seats.
    #[error("a cluster has 1 to {SEATS_MAX} seats, not {0}")]
    SeatCount(usize),
    /// Two seats cannot be told apart.
    #[error("seats {0} and {1} share a name, address or token")]
    Duplicate(Name, Name),
    /// No code could join.
    #[error("the policy allows no build")]
    EmptyPolicy,
    /// A setting is out of its range.
    #[error("{0} must be from {min} to {max}", min = .1.start(), max = .1.end())]
    Range(&'static str, RangeInclusive<u64>),
}

impl Seat {
    /// Whether one cluster cannot have both seats.
    pub fn clashes_with(&self, other: &Seat) -> bool {
        self.name == other.name || self.address == other.address || self.token == other.token
    }
}

impl Charter {
    /// The election timeout that suits one data centre.
    pub const ELECTION_TIMEOUT_MS_DEFAULT: u64 = 300;
    /// The capacity when the owner names none.
    pub const CAPACITY_BYTES_DEFAULT: u64 = 4 << 30;

    /// Checks everything that the types do not.
    pub fn validate(&self) -> Result<(), CharterError> {
        if !(1..=SEATS_MAX).contains(&self.seats.len()) {
            return Err(CharterError::SeatCount(self.seats.len()));
        }
        for (index, seat) in self.seats.iter().enumerate() {
            if let Some(other) = self.seats[..index].iter().find(|other| other.clashes_with(seat)) {
                return Err(CharterError::Duplicate(other.name.clone(), seat.name.clone()));
            }
        }
        if self.policy.allow.is_empty() {
            return Err(CharterError::EmptyPolicy);
        }
        for (setting, value, range) in [
            ("election_timeout_ms", self.election_timeout_ms, ELECTION_TIMEOUT_MS),
            ("capacity_bytes", self.capacity_bytes, CAPACITY_BYTES),
            ("lease_drift_percent", self.lease_drift_percent.into(), 0..=50),
        ] {
            if !range.contains(&value) {
                return Err(CharterError::Range(setting, range));
            }
        }
        Ok(())
    }

    /// The election timeout.
    pub fn election_timeout(&self) -> Duration {
        Duration::from_millis(self.election_timeout_ms)
    }
}
