//! Greetings, taken through the checks that their receivers make. Only the genuine ones pass.

use std::sync::LazyLock;

use recipe_attest::{Attester, Evidence, Policy, Rejection, Simulated};
use recipe_shield::{Binding, Digest, Entropy, Keys, Protection, Secret, VerifyKey};
use recipe_trust::{
    Access, Anchor, Application, Certificate, Charter, ClusterId, Credential, Grant, Hello, Holder,
    Opening, Passport, Refusal, Seat, Subject, Summons, report_data,
};
use recipe_wire::{Incarnation, encode};

use super::round_trip;

pub static PAPERS: LazyLock<Papers> = LazyLock::new(Papers::new);

/// One cluster, and all that was ever signed for the other end of one link.
pub struct Papers {
    owner: Keys,
    authority: Keys,
    anchor: Anchor,
    link: Binding,
    token: Secret,
    pub grant: Grant,
    certificate: Certificate,
    credential: Credential,
}

fn tee() -> Simulated {
    Simulated::claiming([7; 32])
}

impl Papers {
    fn new() -> Self {
        let mut entropy = Entropy::from_seed(1);
        let [owner, authority, visitor] = [(); 3].map(|()| Keys::new(&entropy.secret()));
        let (token, cluster) = (entropy.secret(), ClusterId(Digest([1; 32])));
        let name = |text: &str| text.parse().expect("a name");
        let address = "n1:1".parse().expect("an address");
        let charter = Charter {
            cluster,
            protocol: name("raft"),
            protection: Protection::Confidential,
            durability: recipe_trust::Durability::Memory,
            capacity_bytes: Charter::CAPACITY_BYTES_DEFAULT,
            election_timeout_ms: Charter::ELECTION_TIMEOUT_MS_DEFAULT,
            lease_drift_percent: 0,
            policy: Policy::allowing([tee().build()]),
            seats: vec![Seat { name: name("n1"), address, token: token.commitment() }],
        };
        let (key, boot_key, access) = (visitor.link_key(), visitor.verify_key(), Access::Write);
        let holder = Holder {
            seat: name("n1"),
            incarnation: Incarnation(1),
            boot_key,
            build: tee().build(),
        };
        Self {
            anchor: Anchor { owner: owner.verify_key(), cluster },
            link: Binding { remote: key, hash: Digest([2; 32]) },
            grant: Grant { charter, authority: authority.verify_key(), serial: 0, generation: 0 },
            certificate: Certificate { key, subject: Subject::Replica(holder) },
            credential: Credential { cluster, name: name("app"), key, access, prefix: vec![b'a'] },
            owner,
            authority,
            token,
        }
    }

    pub fn passport(&self) -> Passport {
        Passport {
            grant: self.owner.sign(&self.grant),
            certificate: self.authority.sign(&self.certificate),
        }
    }

    fn application(&self) -> Application {
        Application {
            seat: self.grant.charter.seats[0].name.clone(),
            token: self.token.clone(),
            boot_key: self.anchor.owner,
            evidence: tee().evidence(&report_data("replica", &self.link)).expect("it is simulated"),
        }
    }

    /// The boot key is not judged: the link vouches for it.
    fn admits(&self, application: &Application) -> bool {
        let Charter { seats, policy, .. } = &self.grant.charter;
        let seat = seats.iter().find(|seat| seat.name == application.seat);
        let claim = |Application { seat, token, evidence, .. }: &Application| {
            encode(&(seat, token, evidence))
        };
        let is_admitted = application.verify(seat, policy, &self.link).is_ok();
        assert_eq!(is_admitted, claim(application) == claim(&self.application()));
        is_admitted
    }
}

fn is_genuine<T: PartialEq, E>(verified: Result<T, E>, genuine: &T) -> bool {
    verified.inspect(|verified| assert!(verified == genuine, "a forgery passed")).is_ok()
}

pub fn opening(bytes: &[u8]) -> bool {
    let Papers { anchor, link, grant, certificate, .. } = &*PAPERS;
    round_trip(bytes).is_some_and(|opening| match opening {
        Opening::Passport(passport) => is_genuine(
            anchor.verify_passport(&passport, link.remote),
            &(grant.clone(), certificate.subject.clone()),
        ),
        Opening::Unprovisioned => true,
    })
}

pub fn openings() -> Vec<Vec<u8>> {
    [Opening::Passport(PAPERS.passport()), Opening::Unprovisioned].iter().map(encode).collect()
}

pub fn hello(bytes: &[u8]) -> bool {
    let Papers { anchor, link, grant, certificate, credential, .. } = &*PAPERS;
    round_trip(bytes).is_some_and(|hello| match hello {
        Hello::Client(signed) => is_genuine(anchor.verify_credential(&signed, link), credential),
        Hello::Peer(passport) => {
            let genuine = (grant.clone(), certificate.subject.clone());
            is_genuine(anchor.verify_passport(&passport, link.remote), &genuine)
        }
        Hello::Join(application) => PAPERS.admits(&application),
        Hello::Owner(signed) => {
            is_genuine(signed.verify(&anchor.owner).map(|Summons(hash)| hash), &link.hash)
        }
    })
}

pub fn hellos() -> Vec<Vec<u8>> {
    let Papers { owner, link, credential, .. } = &*PAPERS;
    let hellos = [
        Hello::Client(owner.sign(credential)),
        Hello::Peer(PAPERS.passport()),
        Hello::Join(PAPERS.application()),
        Hello::Owner(owner.sign(&Summons(link.hash))),
    ];
    hellos.iter().map(encode).collect()
}

/// A refusal is printed, so whoever sends one must not be able to break a line.
pub fn verdict(bytes: &[u8]) -> bool {
    let Some(verdict) = round_trip::<Result<(), Refusal>>(bytes) else { return false };
    assert!(verdict.err().is_none_or(|refusal| !refusal.to_string().contains(char::is_control)));
    true
}

pub fn verdicts() -> Vec<Vec<u8>> {
    let verdicts = [
        Ok(()),
        Err(Refusal::Revoked(PAPERS.credential.name.clone())),
        Err(Refusal::Evidence(Rejection::Measurement(tee().build().measurement))),
        Err(Refusal::NoQuorum { reachable: 1, seats: 3 }),
    ];
    verdicts.iter().map(encode).collect()
}

/// The answer of a CAS that is not yet attested: its evidence and its key.
type Nomination = Result<(Evidence, VerifyKey), Refusal>;

fn evidence_of_the_cas() -> Evidence {
    tee().evidence(&report_data("cas", &PAPERS.link)).expect("it is simulated")
}

pub fn nomination(bytes: &[u8]) -> bool {
    let Some(Ok((evidence, _))) = round_trip::<Nomination>(bytes) else { return false };
    let verified = PAPERS.grant.charter.policy.verify(&evidence, &report_data("cas", &PAPERS.link));
    assert_eq!(verified.is_ok(), encode(&evidence) == encode(&evidence_of_the_cas()));
    verified.is_ok()
}

pub fn nominations() -> Vec<Vec<u8>> {
    vec![encode(&Nomination::Ok((evidence_of_the_cas(), PAPERS.grant.authority)))]
}

/// The inside of a signed statement, which no search would reach through the signature.
pub fn statement(bytes: &[u8]) -> bool {
    let grant = round_trip::<Grant>(bytes).is_some_and(|grant| grant.charter.validate().is_ok());
    grant | round_trip::<Certificate>(bytes).is_some() | round_trip::<Credential>(bytes).is_some()
}

pub fn statements() -> Vec<Vec<u8>> {
    vec![encode(&PAPERS.grant), encode(&PAPERS.certificate), encode(&PAPERS.credential)]
}
