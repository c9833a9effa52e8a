use serde::{Deserialize, Serialize};

/// Names one run of one replica, from boot to crash.
///
/// It is the membership epoch at which the replica's boot key was admitted, so it is never zero,
/// never reused within a cluster, and greater for whoever joined later.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Incarnation(pub u64);

impl std::fmt::Display for Incarnation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
