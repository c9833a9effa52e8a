//! Requests about the cluster rather than its data.

use std::collections::BTreeMap;

use recipe_attest::{Build, Policy, Tee};
use recipe_shield::{Protection, Signed, VerifyKey};
use recipe_trust::{Address, Amendment, ClusterId, Durability, Grant, Name, Seat};
use recipe_wire::Incarnation;
use serde::{Deserialize, Serialize};

/// The body of a control request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Control {
    /// Asks for a [`Status`]. It needs no quorum, so it is one replica's view.
    Status,
    /// Changes the roster. The answer is empty.
    Change {
        /// A random number, by which the roster knows a retry.
        id: u64,
        /// What to change.
        change: Change,
    },
}

/// An administrator's change to the roster.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Change {
    /// Adds a vacant seat. It gets a vote once a replica has taken it and caught up.
    AddSeat(Seat),
    /// Removes a seat and retires its replica.
    RemoveSeat(Name),
    /// Shuts out every credential of this name, for good.
    Revoke(Name),
    /// Replaces the policy. If that revokes a build, [`Status::next_authority`] is then set.
    Amend(Signed<Amendment>),
    /// Puts that next authority in force.
    Grant(Signed<Grant>),
}

/// The cluster as one replica sees it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// Which cluster.
    pub cluster: ClusterId,
    /// Its replication protocol.
    pub protocol: Name,
    /// Whether it encrypts.
    pub protection: Protection,
    /// The kinds of TEE that its policy accepts.
    pub tees: Vec<Tee>,
    /// The code that may join.
    pub policy: Policy,
    /// How often the policy was amended.
    pub policy_serial: u64,
    /// The grant that is in force.
    pub grant: Signed<Grant>,
    /// A key that no revoked build has held, and the serial of the grant that it waits for.
    pub next_authority: Option<(u64, VerifyKey)>,
    /// How much the store may hold.
    pub capacity_bytes: u64,
    /// Whether the state is kept on disk.
    pub durability: Durability,
    /// How often the cluster was recovered from its disks.
    pub generation: u64,
    /// Counts changes to the roster.
    pub epoch: u64,
    /// The seat whose view this is.
    pub witness: Name,
    /// Whether that seat takes requests.
    pub serving: bool,
    /// One for each seat.
    pub members: Vec<Member>,
}

/// A seat, and the replica in it: its holder if that is in touch, else any that is joining.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// The seat's name.
    pub seat: Name,
    /// The seat's address.
    pub address: Address,
    /// `None` while the seat is vacant.
    pub incarnation: Option<Incarnation>,
    /// The incarnation that is catching up to take the seat, if any.
    pub shadow: Option<Incarnation>,
    /// The protocol's word, such as `leader`, or else `shadow`, `repairing`, `down` or `vacant`.
    pub role: String,
    /// Whether it is in touch, whole, and counts towards the quorum.
    pub healthy: bool,
    /// What it runs, if it is in touch.
    pub build: Option<Build>,
    /// The round trip to it from the witness, if it is in touch.
    pub round_trip_us: Option<u64>,
    /// What it last said of itself, if it is in touch.
    pub report: Option<Report>,
}

/// A replica's figures.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// How far it has applied the protocol's order.
    pub position: u64,
    /// The serial of the policy that it applies.
    pub policy_serial: u64,
    /// The serial of the grant that it is certified under.
    pub authority: u64,
    /// How many keys it holds.
    pub keys: u64,
    /// How much of the capacity they use.
    pub used_bytes: u64,
    /// How much trusted memory its log and open requests take.
    pub held_bytes: u64,
    /// How often each notable event happened since it booted, such as `frames_refused`.
    pub counters: BTreeMap<String, u64>,
}
