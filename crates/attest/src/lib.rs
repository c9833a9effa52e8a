//! Evidence that a TEE runs some code, and the policy that says which code is wanted.
//! Internal: nothing here is a stable API.
//!
//! The verifiers and devices of SGX, TDX and SEV-SNP need the feature `hardware`. Without it their
//! evidence is refused as [`Rejection::Unsupported`].

mod claims;
mod collateral;
#[cfg(feature = "hardware")]
mod device;
mod evidence;
#[cfg(feature = "fakes")]
pub mod fake;
#[cfg(feature = "hardware")]
mod hardware;
mod policy;
mod rejection;
mod simulated;
mod tcb;

pub use claims::{Claims, Endorsement, When};
pub use collateral::{AmdCollateral, Collateral, IntelCollateral};
#[cfg(feature = "hardware")]
pub use device::{Device, Files, System};
pub use evidence::{Attester, Build, Evidence, Measurement, ReportData, Tee};
#[cfg(feature = "hardware")]
pub use hardware::{Origin, read_bounded};
pub use policy::{AmdPolicy, Attested, IntelPolicy, Policy, PolicyError};
pub use rejection::Rejection;
pub use simulated::{SIMULATED_WARNING, Simulated};
pub use tcb::{AmdTcb, Product, Tcb, TcbStatus};

/// Stands in for the verifiers that this build lacks.
#[cfg(not(feature = "hardware"))]
mod hardware {
    use crate::{Claims, Endorsement, Evidence, Rejection, When};

    pub fn claims(evidence: &Evidence) -> Result<Claims, Rejection> {
        Err(Rejection::Unsupported(evidence.tee))
    }

    pub fn endorsement(evidence: &Evidence, _: When) -> Result<Endorsement, Rejection> {
        Err(Rejection::Unsupported(evidence.tee))
    }
}
