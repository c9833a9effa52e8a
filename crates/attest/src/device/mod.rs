//! The devices from which code inside a TEE gets its evidence.

mod files;
mod gramine;
mod tsm;

use std::io;

pub use files::{Files, System};

use crate::{Attester, Collateral, Evidence, ReportData, Tee};

/// This machine's TEE.
pub struct Device<F = System> {
    files: F,
    tee: Tee,
    collateral: Option<Collateral>,
}

impl<F: Files> Device<F> {
    /// Finds the TEE. `None` means that there is no sign of one; one that cannot be used is an
    /// error, so that nobody takes it for none and carries on unprotected.
    pub fn detect(files: F) -> io::Result<Option<Self>> {
        let tee = match gramine::detect(&files)? {
            Some(tee) => Some(tee),
            None => tsm::detect(&files)?,
        };
        Ok(tee.map(|tee| Self { files, tee, collateral: None }))
    }

    /// Which kind it is.
    pub fn tee(&self) -> Tee {
        self.tee
    }

    /// Sends `collateral` with all evidence, in place of any that the host supplies.
    pub fn with_collateral(self, collateral: Collateral) -> Self {
        Self { collateral: Some(collateral), ..self }
    }
}

impl<F: Files> Attester for Device<F> {
    fn evidence(&mut self, report_data: &ReportData) -> io::Result<Evidence> {
        let evidence = match self.tee {
            Tee::Sgx => gramine::evidence(&self.files, report_data)?,
            tee => tsm::evidence(&self.files, tee, report_data)?,
        };
        // Both devices take their input as the file closes, where an error goes unseen.
        if evidence.claims().map_err(io::Error::other)?.report_data != *report_data {
            return Err(io::Error::other("the device's evidence carries other report data"));
        }
        Ok(Evidence { collateral: self.collateral.clone().or(evidence.collateral), ..evidence })
    }
}
