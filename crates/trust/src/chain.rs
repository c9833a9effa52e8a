//! The chain of signatures from the owner to the two ends of a link.

use recipe_attest::{Build, Policy};
use recipe_shield::{Binding, LinkKey, Signed, Statement, VerifyKey};
use recipe_wire::Incarnation;
use serde::{Deserialize, Serialize};

use crate::{Charter, ClusterId, Name, Refusal};

/// What every party pins. It is public.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    /// Checks the owner's statements.
    pub owner: VerifyKey,
    /// Which of the owner's clusters is meant.
    pub cluster: ClusterId,
}

/// The owner's word that a key made inside an attested CAS speaks for the cluster.
///
/// The owner grants each generation to one CAS only, which is why a second cannot make a rival.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grant {
    /// The cluster's configuration.
    pub charter: Charter,
    /// Checks certificates.
    pub authority: VerifyKey,
    /// Zero at genesis. Each later key has a higher one: that of the [`Amendment`] with which it
    /// was made, or after a recovery, one above every earlier grant's.
    pub serial: u64,
    /// How often the cluster was granted anew, to be recovered from its disks.
    pub generation: u64,
}

/// The owner's word that a cluster has a new policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amendment {
    /// Which cluster.
    pub cluster: ClusterId,
    /// One more than that of the policy that it replaces. The charter's is zero.
    pub serial: u64,
    /// The whole new policy.
    pub policy: Policy,
    /// Asks for a new authority key even if no build is revoked.
    pub replaces_authority: bool,
}

impl Statement for Amendment {
    const PURPOSE: &'static str = "recipe amendment 1";
}

/// The authority's word on who holds a link key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    /// The key, which was made inside the subject's TEE.
    pub key: LinkKey,
    /// Who holds it.
    pub subject: Subject,
}

/// Whom a certificate is about.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Subject {
    /// The CAS.
    Cas,
    /// An attested replica.
    Replica(Holder),
}

/// An attested replica.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holder {
    /// The seat whose token it showed.
    pub seat: Name,
    /// Its number in the cluster.
    pub incarnation: Incarnation,
    /// Checks the statements that it signs.
    pub boot_key: VerifyKey,
    /// What its evidence said that it runs.
    pub build: Build,
}

/// Everything that a stranger needs to check the CAS or a replica against an [`Anchor`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Passport {
    /// Signed by the owner.
    pub grant: Signed<Grant>,
    /// Signed by the authority.
    pub certificate: Signed<Certificate>,
}

/// What a client may do. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    /// Read keys and the cluster's status.
    Read,
    /// Also write keys.
    Write,
    /// Also change seats and revoke credentials.
    Admin,
}

/// The owner's word on what the holder of a link key may do.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    /// The cluster where it counts.
    pub cluster: ClusterId,
    /// What it is revoked by.
    pub name: Name,
    /// The client's key. The credential is useless without the private half.
    pub key: LinkKey,
    /// What the client may do.
    pub access: Access,
    /// Every key that the client touches must start with this.
    pub prefix: Vec<u8>,
}

impl Statement for Grant {
    const PURPOSE: &'static str = "recipe grant 1";
}

impl Statement for Certificate {
    const PURPOSE: &'static str = "recipe certificate 1";
}

impl Statement for Credential {
    const PURPOSE: &'static str = "recipe credential 1";
}

impl Anchor {
    /// Checks that the owner made `grant` for this cluster.
    pub fn verify_grant(&self, grant: &Signed<Grant>) -> Result<Grant, Refusal> {
        let grant = grant.verify(&self.owner).map_err(|_| Refusal::ForeignCluster)?;
        let ours = grant.charter.cluster == self.cluster && grant.charter.validate().is_ok();
        if ours { Ok(grant) } else { Err(Refusal::ForeignCluster) }
    }

    /// Checks that `passport` is of this cluster and belongs to whoever holds `key`.
    pub fn verify_passport(
        &self,
        passport: &Passport,
        key: LinkKey,
    ) -> Result<(Grant, Subject), Refusal> {
        let grant = self.verify_grant(&passport.grant)?;
        let subject = grant.verify_certificate(&passport.certificate, key)?;
        Ok((grant, subject))
    }

    /// Checks that `credential` is of this cluster and belongs to the other end of a link.
    pub fn verify_credential(
        &self,
        credential: &Signed<Credential>,
        link: &Binding,
    ) -> Result<Credential, Refusal> {
        (credential.verify(&self.owner).ok())
            .filter(|credential| {
                credential.cluster == self.cluster && credential.key == link.remote
            })
            .ok_or(Refusal::ForeignCredential)
    }

    /// Checks, as a third party, that the attested replica with `passport` signed `statement`.
    pub fn verify_statement<T: Statement>(
        &self,
        passport: &Passport,
        statement: &Signed<T>,
    ) -> Result<(Holder, T), Refusal> {
        let authority = self.verify_grant(&passport.grant)?.authority;
        let Ok(Certificate { subject: Subject::Replica(holder), .. }) =
            passport.certificate.verify(&authority)
        else {
            return Err(Refusal::ForeignCluster);
        };
        let statement = statement.verify(&holder.boot_key).map_err(|_| Refusal::ForeignCluster)?;
        Ok((holder, statement))
    }
}

impl Grant {
    /// Checks that the authority made `certificate` for whoever holds `key`.
    fn verify_certificate(
        &self,
        certificate: &Signed<Certificate>,
        key: LinkKey,
    ) -> Result<Subject, Refusal> {
        match certificate.verify(&self.authority) {
            Ok(certificate) if certificate.key == key => Ok(certificate.subject),
            _ => Err(Refusal::ForeignCluster),
        }
    }
}

#[cfg(test)]
mod tests;
