use std::fmt;

use serde::{Deserialize, Serialize};

/// A kind of trusted execution environment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tee {
    /// No hardware: a process that reports the hash of its own executable.
    Simulated,
}

impl fmt::Display for Tee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Simulated => "simulated",
        })
    }
}

/// The hash of the code that a TEE runs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measurement(#[serde(with = "hex")] pub Vec<u8>);

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(&self.0))
    }
}

/// Some code on some kind of TEE.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Build {
    /// Where it runs.
    pub tee: Tee,
    /// What runs.
    pub measurement: Measurement,
}

/// The bytes that code asks its TEE to vouch for along with the measurement.
pub type ReportData = [u8; 64];

/// A TEE's claim about its code, worth nothing until a [`Policy`](crate::Policy) verifies it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Evidence {
    pub(crate) tee: Tee,
    pub(crate) bytes: Vec<u8>,
}

/// Produces this process's evidence.
///
/// It may block. Only a party that serves nobody yet asks: the CAS, and a replica that joins.
pub trait Attester {
    /// Evidence that carries `report_data`.
    fn evidence(&mut self, report_data: &ReportData) -> std::io::Result<Evidence>;
}
