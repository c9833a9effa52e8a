//! The trusted computing base: the firmware and microcode beneath a TEE.

use std::fmt;
use std::str::FromStr;

use serde::de::IntoDeserializer;
use serde::de::value::Error;
use serde::{Deserialize, Serialize};

/// The state of one machine's TCB.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Tcb {
    /// Intel grades it.
    Intel {
        /// The grade.
        status: TcbStatus,
        /// The security advisories that apply.
        advisories: Vec<String>,
        /// Counts Intel's revisions of its grades.
        evaluation: u32,
    },
    /// AMD only states its version.
    Amd {
        /// The lower of the version at launch and the certified one, part by part.
        version: AmdTcb,
        /// Whether a revocation list came with the evidence.
        crl_checked: bool,
    },
}

/// Intel's grade of a TCB. `Revoked` is absent, because no policy may allow it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TcbStatus {
    /// Nothing is known against it.
    UpToDate,
    /// Patched, but the code inside needs mitigations of its own.
    SWHardeningNeeded,
    /// Patched, but the platform needs other settings.
    ConfigurationNeeded,
    /// Both of the above.
    ConfigurationAndSWHardeningNeeded,
    /// Lacks a security update.
    OutOfDate,
    /// Lacks a security update, and needs other settings.
    OutOfDateConfigurationNeeded,
    /// Patched only after this virtual machine was launched.
    TDRelaunchAdvised,
    /// The same, and needs other settings.
    TDRelaunchAdvisedConfigurationNeeded,
}

impl fmt::Display for TcbStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for TcbStatus {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::deserialize(name.into_deserializer())
    }
}

/// A generation of AMD EPYC. Each has its own root, and numbers its versions afresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Product {
    /// The third.
    Milan,
    /// The fourth, with Bergamo and Siena.
    Genoa,
    /// The fifth.
    Turin,
}

impl fmt::Display for Product {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for Product {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::deserialize(name.into_deserializer())
    }
}

/// The security patch level of each part of an SEV-SNP platform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AmdTcb {
    /// Whose numbering the levels follow.
    pub product: Product,
    /// The first mutable code, which is 0 before Turin.
    #[serde(default)]
    pub fmc: u8,
    /// The secure processor's boot loader.
    pub bootloader: u8,
    /// The secure processor's operating system.
    pub tee: u8,
    /// The SNP firmware.
    pub snp: u8,
    /// The cores' microcode.
    pub microcode: u8,
}

impl AmdTcb {
    /// Decodes a report's `TCB_VERSION`.
    pub fn decode(product: Product, bytes: [u8; 8]) -> Self {
        let [fmc, bootloader, tee, snp, microcode] = match (product, bytes) {
            (Product::Turin, [fmc, boot, tee, snp, .., code]) => [fmc, boot, tee, snp, code],
            (_, [boot, tee, .., snp, code]) => [0, boot, tee, snp, code],
        };
        Self { product, fmc, bootloader, tee, snp, microcode }
    }

    /// Whether it is of the same product as `minimum`, and in no part older.
    pub fn meets(&self, minimum: &Self) -> bool {
        let mut levels = self.levels().into_iter().zip(minimum.levels());
        self.product == minimum.product && levels.all(|(have, need)| have >= need)
    }

    fn levels(&self) -> [u8; 5] {
        [self.fmc, self.bootloader, self.tee, self.snp, self.microcode]
    }
}

impl fmt::Display for AmdTcb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { product, fmc, bootloader, tee, snp, microcode } = self;
        write!(f, "{product}, fmc {fmc}, bootloader {bootloader}, tee {tee}, snp {snp}, ")?;
        write!(f, "microcode {microcode}")
    }
}
