use serde::{Deserialize, Serialize};

use crate::{Build, Evidence, Measurement, ReportData, Tee, simulated};

/// The code that may hold a cluster's secrets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    /// Each build that passes. A kind of TEE that is not named here is refused unread.
    pub allow: Vec<Build>,
}

/// Why evidence was refused.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Rejection {
    /// The bytes are not evidence of the kind that they claim.
    #[error("the evidence is malformed")]
    Malformed,
    /// The policy allows no build on this kind of TEE.
    #[error("the policy does not accept {0} evidence")]
    Tee(Tee),
    /// The code is not what the owner allowed.
    #[error("measurement {0:.16}… is not in the policy; run the binary that the owner allowed")]
    Measurement(Measurement),
    /// The evidence was made for another handshake: replayed or relayed.
    #[error("the evidence was made for another link")]
    ReportData,
}

/// Proof that evidence passed a policy. Only [`Policy::verify`] makes one.
#[derive(Debug, PartialEq, Eq)]
pub struct Attested(Build);

impl Attested {
    /// What the other end runs.
    pub fn build(&self) -> &Build {
        &self.0
    }
}

impl Policy {
    /// Checks that `evidence` is genuine, of an allowed build, and carries `report_data`.
    pub fn verify(
        &self,
        evidence: &Evidence,
        report_data: &ReportData,
    ) -> Result<Attested, Rejection> {
        if !self.accepts(evidence.tee) {
            return Err(Rejection::Tee(evidence.tee));
        }
        let (measurement, carried) = match evidence.tee {
            Tee::Simulated => simulated::read(&evidence.bytes)?,
        };
        if carried != *report_data {
            return Err(Rejection::ReportData);
        }
        let build = Build { tee: evidence.tee, measurement };
        if !self.allow.contains(&build) {
            return Err(Rejection::Measurement(build.measurement));
        }
        Ok(Attested(build))
    }

    /// Whether any build on `tee` passes.
    pub fn accepts(&self, tee: Tee) -> bool {
        self.allow.iter().any(|build| build.tee == tee)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Attester, Simulated};

    fn verify(policy: &Policy, measurement: u8, report_data: u8) -> Result<Attested, Rejection> {
        let evidence = Simulated::claiming([measurement; 32]).evidence(&[report_data; 64]).unwrap();
        policy.verify(&evidence, &[0; 64])
    }

    #[test]
    fn only_the_allowed_build_on_this_link_passes() {
        let build = Simulated::claiming([1; 32]).build();
        let policy = Policy { allow: vec![build.clone()] };
        assert_eq!(verify(&policy, 1, 0), Ok(Attested(build)));
        assert_eq!(verify(&policy, 2, 0), Err(Rejection::Measurement(Measurement(vec![2; 32]))));
        assert_eq!(verify(&policy, 1, 9), Err(Rejection::ReportData));
    }

    #[test]
    fn simulated_evidence_needs_the_policy_to_name_it() {
        assert_eq!(verify(&Policy { allow: vec![] }, 1, 0), Err(Rejection::Tee(Tee::Simulated)));
    }
}
