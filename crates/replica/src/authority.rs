//! The power to admit replicas, which the CAS holds first and every replica after it.

use recipe_attest::Attested;
use recipe_protocols::Position;
use recipe_shield::{Keys, LinkKey, Secret, Signed, VerifyKey};
use recipe_trust::{Certificate, Durability, Grant, Holder, Name, Passport, Subject};
use recipe_wire::Incarnation;
use serde::{Deserialize, Serialize};

use crate::roster::Roster;

/// An applicant whose token and evidence have passed.
pub struct Candidate {
    pub seat: Name,
    pub link_key: LinkKey,
    pub boot_key: VerifyKey,
    pub attested: Attested,
}

/// All that an attested replica is given: certificate, configuration and secrets.
#[derive(Serialize, Deserialize)]
pub struct Welcome {
    pub passport: Passport,
    pub authority: Secret,
    /// Opens the cluster's files, if it keeps any.
    pub disk_key: Option<Secret>,
    pub roster: Roster,
    /// Where the council stood when the roster was read.
    pub position: Position,
    /// Whether the replica is to stay with the CAS, and first recover the state from the disks.
    pub is_heir: bool,
}

pub struct Authority {
    seed: Secret,
    signed_grant: Signed<Grant>,
    pub grant: Grant,
    pub disk_key: Option<Secret>,
}

impl Authority {
    /// `None` unless the grant is for the key that `seed` gives, and has any disk key that it needs.
    pub fn new(
        seed: Secret,
        signed_grant: Signed<Grant>,
        grant: Grant,
        disk_key: Option<Secret>,
    ) -> Option<Self> {
        let is_whole = Keys::new(&seed).verify_key() == grant.authority
            && disk_key.is_some() == (grant.charter.durability == Durability::Sync);
        is_whole.then_some(Self { seed, signed_grant, grant, disk_key })
    }

    pub fn certify(&self, key: LinkKey, subject: Subject) -> Passport {
        let certificate = Keys::new(&self.seed).sign(&Certificate { key, subject });
        Passport { grant: self.signed_grant.clone(), certificate }
    }

    /// The only place where the secrets leave, and it takes proof of attestation.
    pub fn welcome(
        &self,
        candidate: &Candidate,
        incarnation: Incarnation,
        roster: &Roster,
        position: Position,
    ) -> Welcome {
        let holder = Holder {
            seat: candidate.seat.clone(),
            incarnation,
            boot_key: candidate.boot_key,
            build: candidate.attested.build().clone(),
        };
        Welcome {
            passport: self.certify(candidate.link_key, Subject::Replica(holder)),
            authority: self.seed.clone(),
            disk_key: self.disk_key.clone(),
            roster: roster.clone(),
            position,
            is_heir: false,
        }
    }
}
