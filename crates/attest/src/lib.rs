//! Evidence that a TEE runs some code, and the policy that says which code is wanted.
//! Internal: nothing here is a stable API.

mod evidence;
mod policy;
mod simulated;

pub use evidence::{Attester, Build, Evidence, Measurement, ReportData, Tee};
pub use policy::{Attested, Policy, Rejection};
pub use simulated::{SIMULATED_WARNING, Simulated};
