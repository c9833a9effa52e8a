//! The power to admit replicas, which the CAS holds first and every replica after it.

use recipe_attest::Attested;
use recipe_protocols::Position;
use recipe_shield::{Keys, LinkKey, Secret, Signed, VerifyKey};
use recipe_trust::{Certificate, Grant, Holder, Name, Passport, Subject};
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
    pub roster: Roster,
    /// Where the council stood when the roster was read.
    pub position: Position,
}

pub struct Authority {
    seed: Secret,
    signed_grant: Signed<Grant>,
    pub grant: Grant,
}

impl Authority {
    /// `None` unless the grant is for the key that `seed` gives.
    pub fn new(seed: Secret, signed_grant: Signed<Grant>, grant: Grant) -> Option<Self> {
        (Keys::new(&seed).verify_key() == grant.authority).then_some(Self {
            seed,
            signed_grant,
            grant,
        })
    }

    pub fn certify(&self, key: LinkKey, subject: Subject) -> Passport {
        let certificate = Keys::new(&self.seed).sign(&Certificate { key, subject });
        Passport { grant: self.signed_grant.clone(), certificate }
    }

    /// The only place where the secret leaves, and it takes proof of attestation.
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
            roster: roster.clone(),
            position,
        }
    }
}
