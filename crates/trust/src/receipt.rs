//! A replica's signed word that a write was committed.

use recipe_shield::{Digest, Signed, Statement, VerifyKey};
use serde::{Deserialize, Serialize};

use crate::{Anchor, ClusterId, Holder, Passport, Refusal};

/// What the replica signs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Commitment {
    /// The [`Commitment::digest`] of the command.
    pub command: Digest,
    /// What the state machine replied, which may be a refusal.
    pub reply: Vec<u8>,
}

impl Commitment {
    /// Stands for a command.
    pub fn digest(command: &[u8]) -> Digest {
        Digest::of("recipe command", command)
    }
}

impl Statement for Commitment {
    const PURPOSE: &'static str = "recipe commitment 1";
}

/// A commitment, with the chain from the owner to its signer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Receipt {
    /// The signer's.
    pub passport: Passport,
    /// Signed with its boot key.
    pub commitment: Signed<Commitment>,
}

/// What a receipt proves.
#[derive(Clone, Debug)]
pub struct Proven {
    /// The cluster that committed the command.
    pub cluster: ClusterId,
    /// Which of the cluster's authorities certified the signer, counting from zero.
    pub authority: u64,
    /// The attested replica that signed.
    pub signer: Holder,
    /// What the state machine replied.
    pub reply: Vec<u8>,
}

impl Receipt {
    /// Checks that a cluster of `owner` committed `command`. It needs nothing else.
    pub fn verify(&self, owner: VerifyKey, command: &[u8]) -> Result<Proven, Refusal> {
        let grant = self.passport.grant.verify(&owner).map_err(|_| Refusal::ForeignReceipt)?;
        let anchor = Anchor { owner, cluster: grant.charter.cluster };
        match anchor.verify_statement(&self.passport, &self.commitment) {
            Ok((signer, commitment)) if commitment.command == Commitment::digest(command) => {
                Ok(Proven {
                    cluster: anchor.cluster,
                    authority: grant.serial,
                    signer,
                    reply: commitment.reply,
                })
            }
            _ => Err(Refusal::ForeignReceipt),
        }
    }
}
