use serde::{Deserialize, Serialize};

use crate::{AmdTcb, Build, Claims, Evidence, Rejection, ReportData, Tcb, TcbStatus, Tee, When};

/// The code that may hold a cluster's secrets, and the hardware that it may run on.
///
/// No policy allows debugging, migration or a revoked key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    /// Collateral that expired before this UNIX time is refused. A replica's clock is its host's,
    /// so this is the only date that it believes.
    pub collateral_floor: u64,
    /// Each build that passes. A kind of TEE that is not named here is refused unread.
    pub allow: Vec<Build>,
    /// For SGX and TDX.
    #[serde(default)]
    pub intel: IntelPolicy,
    /// For SEV-SNP.
    #[serde(default)]
    pub amd: AmdPolicy,
}

/// What an Intel platform must meet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct IntelPolicy {
    /// The statuses that pass besides `UpToDate`.
    pub allow_tcb: Vec<TcbStatus>,
    /// The oldest revision of Intel's grades that counts: its `tcbEvaluationDataNumber`.
    pub tcb_evaluation_min: u32,
}

/// What an AMD platform must meet.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AmdPolicy {
    /// The privilege level that reports must be for.
    pub vmpl: u32,
    /// Refuses evidence without a revocation list, which a host could otherwise leave out.
    pub require_crl: bool,
    /// The oldest firmware of each product. Once any is listed, other products are refused.
    pub tcb_min: Vec<AmdTcb>,
}

/// A policy names a measurement that no TEE of its kind can have.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a measurement for {tee} has {} hexadecimal digits{}, not {digits}",
    2 * tee.measurement_bytes(),
    if *tee == Tee::Tdx { " (MRTD, then RTMR0 to RTMR3)" } else { "" }
)]
pub struct PolicyError {
    tee: Tee,
    digits: usize,
}

/// Proof that evidence passed a policy. Only [`Policy`] makes one.
#[derive(Debug, PartialEq, Eq)]
pub struct Attested(Build);

impl Attested {
    /// What the other end runs.
    pub fn build(&self) -> &Build {
        &self.0
    }
}

impl Policy {
    /// Allows `builds`, with no floor and the default demands on the hardware.
    pub fn allowing(builds: impl IntoIterator<Item = Build>) -> Self {
        Self {
            collateral_floor: 0,
            allow: builds.into_iter().collect(),
            intel: IntelPolicy::default(),
            amd: AmdPolicy::default(),
        }
    }

    /// Checks that each allowed build could exist.
    pub fn validate(&self) -> Result<(), PolicyError> {
        self.allow.iter().try_for_each(|&Build { tee, ref measurement }| {
            let bytes = measurement.0.len();
            let fits = bytes == tee.measurement_bytes();
            fits.then_some(()).ok_or(PolicyError { tee, digits: 2 * bytes })
        })
    }

    /// Checks that `evidence` is genuine, of an allowed build, and carries `report_data`.
    pub fn verify(
        &self,
        evidence: &Evidence,
        report_data: &ReportData,
    ) -> Result<Attested, Rejection> {
        self.appraise(evidence, report_data, When::NotBefore(self.collateral_floor))
    }

    /// Like [`verify`](Self::verify), for a verifier that trusts its clock to say UNIX time `now`.
    pub fn verify_at(
        &self,
        evidence: &Evidence,
        report_data: &ReportData,
        now: u64,
    ) -> Result<Attested, Rejection> {
        self.appraise(evidence, report_data, When::At(now.max(self.collateral_floor)))
    }

    /// Whether it admits SEV-SNP with any firmware, since AMD publishes no status to go by.
    pub fn lacks_firmware_minimum(&self) -> bool {
        self.accepts(Tee::Snp) && self.amd.tcb_min.is_empty()
    }

    /// Whether any build on `tee` passes.
    pub fn accepts(&self, tee: Tee) -> bool {
        self.allow.iter().any(|build| build.tee == tee)
    }

    fn appraise(
        &self,
        evidence: &Evidence,
        report_data: &ReportData,
        when: When,
    ) -> Result<Attested, Rejection> {
        if !self.accepts(evidence.tee) {
            return Err(Rejection::Tee(evidence.tee));
        }
        let claims = evidence.claims()?;
        if evidence.tee != Tee::Simulated {
            let endorsement = evidence.endorsement(when)?;
            self.check_launch(&claims)?;
            self.check_tcb(&endorsement.tcb)?;
        }
        if claims.report_data != *report_data {
            return Err(Rejection::ReportData);
        }
        if !self.allow.contains(&claims.build) {
            return Err(self.mismatch(claims.build));
        }
        Ok(Attested(claims.build))
    }

    fn check_launch(&self, claims: &Claims) -> Result<(), Rejection> {
        match *claims {
            Claims { debug: true, .. } => Err(Rejection::Debug),
            Claims { migratable: true, .. } => Err(Rejection::Migratable),
            Claims { vmpl: Some(vmpl), .. } if vmpl != self.amd.vmpl => Err(Rejection::Vmpl(vmpl)),
            _ => Ok(()),
        }
    }

    fn check_tcb(&self, tcb: &Tcb) -> Result<(), Rejection> {
        let Self { intel, amd, .. } = self;
        let allows = |status| status == TcbStatus::UpToDate || intel.allow_tcb.contains(&status);
        let is_recent = |version: AmdTcb| {
            amd.tcb_min.is_empty() || amd.tcb_min.iter().any(|minimum| version.meets(minimum))
        };
        match *tcb {
            Tcb::Intel { status, .. } if !allows(status) => Err(Rejection::TcbStatus(status)),
            Tcb::Intel { evaluation, .. } if evaluation < intel.tcb_evaluation_min => {
                Err(Rejection::TcbEvaluation(evaluation))
            }
            Tcb::Amd { version, .. } if !is_recent(version) => Err(Rejection::TcbVersion(version)),
            Tcb::Amd { crl_checked: false, .. } if amd.require_crl => Err(Rejection::NoCrl),
            _ => Ok(()),
        }
    }

    /// Names the register at which `build` parts from the allowed build that is most like it.
    fn mismatch(&self, build: Build) -> Rejection {
        let shared = |allowed: &Build| {
            let pairs = allowed.measurement.registers().zip(build.measurement.registers());
            pairs.take_while(|(allowed, found)| allowed == found).count()
        };
        let rivals = self.allow.iter().filter(|allowed| allowed.tee == build.tee);
        let index = rivals.map(shared).max().unwrap_or(0);
        let register = build.measurement.registers().nth(index);
        match register {
            Some(register) if index > 0 => Rejection::Rtmr(index as u8 - 1, register),
            _ => Rejection::Measurement(build.measurement),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Attester, Measurement, Simulated};

    fn verify(policy: &Policy, measurement: u8, report_data: u8) -> Result<Attested, Rejection> {
        let evidence = Simulated::claiming([measurement; 32]).evidence(&[report_data; 64]).unwrap();
        policy.verify(&evidence, &[0; 64])
    }

    #[test]
    fn only_the_allowed_build_on_this_link_passes() {
        let build = Simulated::claiming([1; 32]).build();
        let policy = Policy::allowing([build.clone()]);
        assert_eq!(verify(&policy, 1, 0), Ok(Attested(build)));
        assert_eq!(verify(&policy, 2, 0), Err(Rejection::Measurement(Measurement(vec![2; 32]))));
        assert_eq!(verify(&policy, 1, 9), Err(Rejection::ReportData));
    }

    #[test]
    fn simulated_evidence_needs_the_policy_to_name_it() {
        let enclave = Build { tee: Tee::Sgx, measurement: Measurement(vec![1; 32]) };
        assert_eq!(verify(&Policy::allowing([enclave]), 1, 0), Err(Rejection::Tee(Tee::Simulated)));
    }

    #[test]
    fn tdx_measurement_without_its_rtmrs_is_no_policy() {
        let firmware = Build { tee: Tee::Tdx, measurement: Measurement(vec![1; 48]) };
        let error = Policy::allowing([firmware]).validate().unwrap_err().to_string();
        assert!(error.ends_with("480 hexadecimal digits (MRTD, then RTMR0 to RTMR3), not 96"));
    }
}
