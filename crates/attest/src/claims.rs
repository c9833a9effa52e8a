//! What evidence says, and what its vendor says of it.

use crate::{Build, Evidence, Rejection, ReportData, Tcb, Tee, hardware, simulated};

/// What evidence says about itself, true or not.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claims {
    /// What runs.
    pub build: Build,
    /// What that code asked to have vouched for.
    pub report_data: ReportData,
    /// Whether the host may look inside.
    pub debug: bool,
    /// Whether an agent that the measurement does not cover may move its memory.
    pub migratable: bool,
    /// The privilege level that an SEV-SNP report was made for.
    pub vmpl: Option<u32>,
}

/// A vendor's word that evidence comes from its hardware.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endorsement {
    /// The state of that hardware's firmware.
    pub tcb: Tcb,
    /// The UNIX time at which the first part of the collateral expires.
    pub valid_until: u64,
}

/// The UNIX time at which all the collateral must be valid.
#[derive(Clone, Copy, Debug)]
pub enum When {
    /// For a verifier that has a clock.
    At(u64),
    /// At any one moment from this on, for a verifier that has none.
    NotBefore(u64),
}

impl Evidence {
    /// Reads the evidence, and checks no signature.
    pub fn claims(&self) -> Result<Claims, Rejection> {
        match self.tee {
            Tee::Simulated => simulated::claims(&self.bytes),
            _ => hardware::claims(self),
        }
    }

    /// Checks the signatures from the evidence to a pinned root, their dates and revocations.
    pub fn endorsement(&self, when: When) -> Result<Endorsement, Rejection> {
        hardware::endorsement(self, when)
    }
}
