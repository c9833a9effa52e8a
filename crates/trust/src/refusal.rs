use recipe_attest::Rejection;
use serde::{Deserialize, Serialize};

use crate::{Name, SEATS_MAX};

/// Why a party or its request was turned away. Nothing was changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    /// A message broke the protocol.
    #[error("the message is malformed or out of place")]
    Malformed,
    /// A passport, certificate or summons does not lead to the pinned anchor.
    #[error(
        "the other end does not belong to this cluster; check the addresses, owner and cluster id"
    )]
    ForeignCluster,
    /// A credential does not lead to the pinned anchor, or its holder lacks the key.
    #[error("the credential was not issued for this key by this cluster's owner")]
    ForeignCredential,
    /// The credential was revoked.
    #[error("credential {0} is revoked; ask the owner for another")]
    Revoked(Name),
    /// The credential's access is too low.
    #[error("credential {0} does not allow this; ask the owner for one with a higher role")]
    Forbidden(Name),
    /// The cluster has no seat of this name.
    #[error("the cluster has no seat {0}")]
    NoSuchSeat(Name),
    /// The token is not the seat's.
    #[error("the token is not that of seat {0}; use the file that the owner made for the seat")]
    WrongToken(Name),
    /// The evidence did not pass the policy.
    #[error(transparent)]
    Evidence(Rejection),
    /// The seat's replica is alive.
    #[error("seat {0} is held by a running replica; stop that one first")]
    SeatTaken(Name),
    /// The CAS gives each seat away once.
    #[error("the CAS has already filled seat {0}; only the running replicas can admit another")]
    SeatFilled(Name),
    /// The CAS already has another charter.
    #[error("the CAS was provisioned with another cluster file; make a new cluster to change it")]
    Provisioned,
    /// The incarnation was replaced or its seat removed.
    #[error("this incarnation no longer has a seat")]
    Retired,
    /// Too few replicas are in touch to decide anything.
    #[error(
        "no quorum: {reachable} of {seats} seats are in touch and a majority must agree on a leader"
    )]
    NoQuorum {
        /// How many voters the replica hears, itself included.
        reachable: u32,
        /// How many voters there are.
        seats: u32,
    },
    /// The replica has no room for the request, or is catching up or leaving.
    #[error("the replica is busy")]
    Busy,
    /// The protocol has no client table, so a write in doubt is not tried again.
    #[error(
        "its replica did not answer, and under this protocol a retry could revive an old value"
    )]
    NoRetry,
    /// Lease reads rest on clocks, which the owner has not chosen to trust.
    #[error(
        "lease reads are off; the owner turns them on with lease_drift_percent in the cluster file"
    )]
    NoLeases,
    /// An amendment or grant does not lead to the pinned anchor.
    #[error("it was not signed by this cluster's owner for this cluster")]
    NotOwner,
    /// An amendment or grant was made against a policy or key that is no longer current.
    #[error("the cluster's policy changed meanwhile; look at it and try again")]
    Superseded,
    /// A replica that lacks the next authority key would be shut out by its grant.
    #[error("seat {0} has not yet taken up the new policy; wait, or replace or remove it")]
    Behind(Name),
    /// A build cannot be revoked while a replica may run it.
    #[error("seat {0} may still run a build that would be revoked; replace or remove it first")]
    BuildInUse(Name),
    /// The other end's certificate is from an authority that was replaced.
    #[error("the other end's authority key was replaced; it is behind or runs a revoked build")]
    OldAuthority,
    /// A receipt does not lead to the owner's key, or is for another write.
    #[error("the receipt was not signed for this write by a replica of this owner")]
    ForeignReceipt,
    /// A new seat clashes with one that exists.
    #[error("seat {0} already has that name, address or token")]
    SeatExists(Name),
    /// The cluster has as many seats as it can.
    #[error("a cluster has at most {SEATS_MAX} seats")]
    TooManySeats,
    /// The list of revoked credentials is full.
    #[error("the list of revoked credentials is full, at {0}")]
    TooManyRevocations(u32),
    /// Without the seat, too few healthy ones would remain.
    #[error(
        "removing seat {0} would leave no healthy majority; repair or remove the unhealthy seats first"
    )]
    WouldLoseQuorum(Name),
}
