use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Collateral;

/// The size of each of TDX's measurement registers.
const REGISTER_BYTES: usize = 48;

/// A kind of trusted execution environment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tee {
    /// No hardware: a process that reports the hash of its own executable.
    Simulated,
    /// An Intel SGX enclave.
    Sgx,
    /// An Intel TDX virtual machine.
    Tdx,
    /// An AMD SEV-SNP virtual machine.
    Snp,
}

impl Tee {
    /// The kinds that protect something.
    pub const HARDWARE: [Self; 3] = [Self::Sgx, Self::Tdx, Self::Snp];

    /// How files and flags spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Simulated => "simulated",
            Self::Sgx => "sgx",
            Self::Tdx => "tdx",
            Self::Snp => "snp",
        }
    }

    /// The size of its measurements.
    pub fn measurement_bytes(self) -> usize {
        match self {
            Self::Simulated | Self::Sgx => 32,
            Self::Tdx => 5 * REGISTER_BYTES,
            Self::Snp => 48,
        }
    }
}

impl fmt::Display for Tee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Tee {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = Self::HARDWARE.into_iter().chain([Self::Simulated]).find(|t| t.name() == name);
        known.ok_or("expected sgx, tdx, snp or simulated")
    }
}

/// The hash of the code that a TEE runs.
///
/// For TDX it is MRTD and then RTMR0 to RTMR3, since MRTD covers only the firmware.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Measurement(#[serde(with = "hex")] pub Vec<u8>);

impl Measurement {
    /// TDX's five registers. Any other measurement is one register.
    pub fn registers(&self) -> impl Iterator<Item = Measurement> {
        self.0.chunks(REGISTER_BYTES).map(|register| Self(register.to_vec()))
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(&self.0))
    }
}

impl FromStr for Measurement {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        hex::decode(text).map(Self).map_err(|_| "expected pairs of hexadecimal digits")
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
    /// The kind of TEE that it claims to be from.
    pub tee: Tee,
    /// Intel's quote or AMD's report, as the device gave it.
    pub bytes: Vec<u8>,
    /// Travels with the evidence, so that no verifier needs the network.
    pub collateral: Option<Collateral>,
}

impl Evidence {
    /// The largest quote or report. With its collateral it fits in a greeting.
    pub const BYTES_MAX: usize = 32 << 10;
}

/// Produces this process's evidence.
///
/// It may block. Only a party that serves nobody yet asks: the CAS, and a replica that joins.
pub trait Attester {
    /// Evidence that carries `report_data`.
    fn evidence(&mut self, report_data: &ReportData) -> std::io::Result<Evidence>;
}
