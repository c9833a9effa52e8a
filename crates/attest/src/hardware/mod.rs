//! The verifiers of vendor-signed evidence. They use no network and no clock.

mod amd;
mod disk;
mod intel;
pub mod roots;
mod validity;
mod x509;

use std::fmt::Display;

pub use disk::read_bounded;

use crate::{Claims, Collateral, Endorsement, Evidence, Product, Rejection, Tee, When};

const CAUSE_CHARS_MAX: usize = 200;

/// What a vendor's service needs to know of a machine to find its collateral.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// An SGX or TDX platform.
    Intel {
        /// Its family, model and kind of package.
        fmspc: [u8; 6],
        /// Who certified it: `processor` or `platform`.
        ca: &'static str,
    },
    /// An SEV-SNP platform.
    Amd {
        /// Reports of version 2 do not say.
        product: Option<Product>,
        /// The chip whose VCEK signed, or `None` if a VLEK did. A host may mask it with zeros.
        chip_id: Option<[u8; 64]>,
        /// The `TCB_VERSION` that the key belongs to.
        tcb: [u8; 8],
    },
}

impl Evidence {
    /// Where the evidence claims to come from.
    pub fn origin(&self) -> Result<Origin, Rejection> {
        match self.tee {
            Tee::Snp => amd::origin(&self.bytes),
            _ => intel::origin(self),
        }
    }
}

pub fn claims(evidence: &Evidence) -> Result<Claims, Rejection> {
    match evidence.tee {
        Tee::Snp => amd::claims(&evidence.bytes),
        _ => intel::claims(evidence),
    }
}

pub fn endorsement(evidence: &Evidence, when: When) -> Result<Endorsement, Rejection> {
    match (evidence.tee, evidence.collateral.as_ref().filter(|given| given.is_complete())) {
        (Tee::Sgx | Tee::Tdx, Some(Collateral::Intel(intel))) => {
            intel::endorsement(evidence, intel, when)
        }
        (Tee::Snp, Some(Collateral::Amd(amd))) => amd::endorsement(&evidence.bytes, amd, when),
        _ => Err(Rejection::NoCollateral),
    }
}

/// A parser's message may quote the sender's bytes, and is bound for a log.
fn invalid(cause: impl Display) -> Rejection {
    let cause = format!("{cause:#}").replace(|c: char| !c.is_ascii_graphic(), " ");
    Rejection::Invalid(cause.chars().take(CAUSE_CHARS_MAX).collect())
}

fn ensure(holds: bool, otherwise: &str) -> Result<(), Rejection> {
    holds.then_some(()).ok_or_else(|| invalid(otherwise))
}
