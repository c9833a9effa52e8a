//! The first messages on a link, which say who is at each end.
//!
//! The listener sends an [`Opening`]. The dialler checks it and sends a [`Hello`]. The listener
//! answers with a `Result` whose error is a [`Refusal`](crate::Refusal).

use recipe_attest::{Attested, Evidence, Policy, ReportData};
use recipe_shield::{Binding, Digest, Secret, Signed, Statement, VerifyKey};
use serde::{Deserialize, Serialize};

use crate::{Credential, Name, Passport, Refusal, Seat};

/// The listener's first message.
#[derive(Debug, Serialize, Deserialize)]
pub enum Opening {
    /// A replica, or a CAS that was provisioned.
    Passport(Passport),
    /// A CAS that waits for its owner.
    Unprovisioned,
}

/// The dialler's first message.
#[derive(Debug, Serialize, Deserialize)]
pub enum Hello {
    /// A client.
    Client(Signed<Credential>),
    /// A replica of this cluster.
    Peer(Passport),
    /// A replica that wants a seat.
    Join(Application),
    /// The owner, to provision the CAS.
    Owner(Signed<Summons>),
}

/// A fresh replica's claim to a seat.
#[derive(Debug, Serialize, Deserialize)]
pub struct Application {
    /// The seat that it wants.
    pub seat: Name,
    /// Shows that the seat's host started it.
    pub token: Secret,
    /// Checks its statements. It travels on the attested link, so the evidence covers it.
    pub boot_key: VerifyKey,
    /// Shows what it runs.
    pub evidence: Evidence,
}

impl Application {
    /// Checks the seat's token, then the evidence.
    pub fn verify(
        &self,
        seat: Option<&Seat>,
        policy: &Policy,
        link: &Binding,
    ) -> Result<Attested, Refusal> {
        let seat = seat.ok_or_else(|| Refusal::NoSuchSeat(self.seat.clone()))?;
        if self.token.commitment() != seat.token {
            return Err(Refusal::WrongToken(self.seat.clone()));
        }
        policy.verify(&self.evidence, &report_data("replica", link)).map_err(Refusal::Evidence)
    }
}

/// The owner's request for evidence, which names the handshake hash of one link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Summons(pub Digest);

impl Statement for Summons {
    const PURPOSE: &'static str = "recipe summons 1";
}

/// What evidence must carry to count for `role` on `link`.
///
/// The hash covers the verifier's fresh key, which is the nonce, and the attester's boot key.
pub fn report_data(role: &str, link: &Binding) -> ReportData {
    let mut data = [0; 64];
    data[..32].copy_from_slice(&Digest::of("recipe role", role.as_bytes()).0);
    data[32..].copy_from_slice(&link.hash.0);
    data
}
