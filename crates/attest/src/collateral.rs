//! What a vendor publishes so that its hardware's evidence can be checked.

use serde::{Deserialize, Serialize};

/// Vendor-signed certificates and lists. None of it is trusted until it leads to a pinned root.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Collateral {
    /// For SGX and TDX.
    Intel(Box<IntelCollateral>),
    /// For SEV-SNP.
    Amd(Box<AmdCollateral>),
}

/// DCAP collateral. Chains are PEM, leaf first; revocation lists are DER.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IntelCollateral {
    /// For other tools that read the file: the quote has its own copy of this chain.
    pub pck_crl_issuer_chain: String,
    /// The revoked intermediate and signing certificates.
    #[serde(with = "hex")]
    pub root_ca_crl: Vec<u8>,
    /// The revoked platform certificates.
    #[serde(with = "hex")]
    pub pck_crl: Vec<u8>,
    /// Who signed `tcb_info`.
    pub tcb_info_issuer_chain: String,
    /// The status of each firmware version of this model: JSON, byte for byte as signed.
    pub tcb_info: String,
    /// ECDSA's `r ‖ s`.
    #[serde(with = "hex")]
    pub tcb_info_signature: Vec<u8>,
    /// Who signed `qe_identity`.
    pub qe_identity_issuer_chain: String,
    /// The genuine quoting enclave: JSON, byte for byte as signed.
    pub qe_identity: String,
    /// ECDSA's `r ‖ s`.
    #[serde(with = "hex")]
    pub qe_identity_signature: Vec<u8>,
}

/// AMD's certificates, in DER. A host may supply only some, which leaves the others empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AmdCollateral {
    /// Signs reports: a chip's VCEK or a cloud's VLEK.
    pub vek: Vec<u8>,
    /// Signs `vek`: the ASK for a VCEK, the ASVK for a VLEK.
    pub ask: Vec<u8>,
    /// The product's root.
    pub ark: Vec<u8>,
    /// The root's revocation list.
    pub crl: Option<Vec<u8>>,
}

impl Collateral {
    /// Whether it has every part that verification needs.
    pub fn is_complete(&self) -> bool {
        match self {
            Self::Intel(_) => true,
            Self::Amd(amd) => [&amd.vek, &amd.ask, &amd.ark].iter().all(|der| !der.is_empty()),
        }
    }
}

impl From<IntelCollateral> for Collateral {
    fn from(collateral: IntelCollateral) -> Self {
        Self::Intel(Box::new(collateral))
    }
}

impl From<AmdCollateral> for Collateral {
    fn from(collateral: AmdCollateral) -> Self {
        Self::Amd(Box::new(collateral))
    }
}
