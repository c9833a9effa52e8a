use recipe_attest::{Policy, Simulated};
use recipe_shield::{Digest, Entropy, Keys, Protection};

use super::*;
use crate::{Seat, Summons};

const OWNER: u64 = 1;
const AUTHORITY: u64 = 2;
const REPLICA: u64 = 3;
const STRANGER: u64 = 4;

fn keys(seed: u64) -> Keys {
    Keys::new(&Entropy::from_seed(seed).secret())
}

fn anchor() -> Anchor {
    Anchor { owner: keys(OWNER).verify_key(), cluster: ClusterId(Digest([1; 32])) }
}

fn passport(owner: u64, cluster: u8, signer: u64) -> Passport {
    let (seat, build): (Name, _) = ("n1".parse().unwrap(), Simulated::claiming([0; 32]).build());
    let charter = Charter {
        cluster: ClusterId(Digest([cluster; 32])),
        protocol: "raft".parse().unwrap(),
        protection: Protection::Confidential,
        durability: crate::Durability::Memory,
        capacity_bytes: 1 << 20,
        election_timeout_ms: 300,
        lease_drift_percent: 0,
        policy: Policy::allowing([build.clone()]),
        seats: vec![Seat {
            name: seat.clone(),
            address: "n1:1".parse().unwrap(),
            token: Digest([0; 32]),
        }],
    };
    let holder =
        Holder { seat, incarnation: Incarnation(1), boot_key: keys(REPLICA).verify_key(), build };
    let certificate =
        Certificate { key: keys(REPLICA).link_key(), subject: Subject::Replica(holder) };
    Passport {
        grant: keys(owner).sign(&Grant {
            charter,
            authority: keys(AUTHORITY).verify_key(),
            serial: 0,
            generation: 0,
        }),
        certificate: keys(signer).sign(&certificate),
    }
}

#[test]
fn passport_passes_only_with_every_link_of_the_chain() {
    let passes =
        |passport, holder| anchor().verify_passport(&passport, keys(holder).link_key()).is_ok();
    assert!(passes(passport(OWNER, 1, AUTHORITY), REPLICA));
    assert!(!passes(passport(STRANGER, 1, AUTHORITY), REPLICA), "another owner");
    assert!(!passes(passport(OWNER, 2, AUTHORITY), REPLICA), "another cluster");
    assert!(!passes(passport(OWNER, 1, STRANGER), REPLICA), "another authority");
    assert!(!passes(passport(OWNER, 1, AUTHORITY), STRANGER), "a copied passport");
}

#[test]
fn credential_passes_only_for_its_holder_in_its_cluster() {
    let passes = |owner, cluster, holder| {
        let credential = keys(owner).sign(&Credential {
            cluster: ClusterId(Digest([cluster; 32])),
            name: "app".parse().unwrap(),
            key: keys(5).link_key(),
            access: Access::Read,
            prefix: Vec::new(),
        });
        let link = Binding { remote: keys(holder).link_key(), hash: Digest([0; 32]) };
        anchor().verify_credential(&credential, &link).is_ok()
    };
    assert!(passes(OWNER, 1, 5));
    assert!(!passes(STRANGER, 1, 5) && !passes(OWNER, 2, 5) && !passes(OWNER, 1, STRANGER));
}

#[test]
fn third_party_traces_a_statement_to_an_attested_replica() {
    let (passport, statement) = (passport(OWNER, 1, AUTHORITY), Summons(Digest([7; 32])));
    let (holder, read) =
        anchor().verify_statement(&passport, &keys(REPLICA).sign(&statement)).unwrap();
    assert_eq!((holder.seat.as_str(), read.0), ("n1", statement.0));
    assert!(anchor().verify_statement(&passport, &keys(STRANGER).sign(&statement)).is_err());
}
