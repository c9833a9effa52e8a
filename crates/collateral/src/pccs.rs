//! Version 4 of the API of Intel's Provisioning Certificate Caching Service.

use recipe_attest::{IntelCollateral, Tee};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::service::Answer;
use crate::{Error, Service};

#[derive(Deserialize)]
struct SignedDocument {
    /// Raw, because the signature covers these very bytes.
    #[serde(rename = "tcbInfo", alias = "enclaveIdentity")]
    json: Box<RawValue>,
    #[serde(with = "hex")]
    signature: Vec<u8>,
}

pub fn fetch(
    service: &Service,
    tee: Tee,
    fmspc: [u8; 6],
    ca: &str,
) -> Result<IntelCollateral, Error> {
    let get = |tee: Tee, what: &str| service.get(&format!("/{tee}/certification/v4/{what}"));
    // TDX platforms are certified under SGX's authorities.
    let root_crl = get(Tee::Sgx, "rootcacrl")?;
    let pck_crl = get(Tee::Sgx, &format!("pckcrl?ca={ca}&encoding=der"))?;
    let tcb = get(tee, &format!("tcb?fmspc={}", hex::encode_upper(fmspc)))?;
    let qe = get(tee, "qe/identity")?;
    let (tcb_info, qe_identity) = (document(&tcb)?, document(&qe)?);
    Ok(IntelCollateral {
        pck_crl_issuer_chain: chain(&pck_crl, "SGX-PCK-CRL-Issuer-Chain")?,
        root_ca_crl: root_crl.der(),
        pck_crl: pck_crl.der(),
        tcb_info_issuer_chain: chain(&tcb, "TCB-Info-Issuer-Chain")
            .or_else(|_| chain(&tcb, "SGX-TCB-Info-Issuer-Chain"))?,
        tcb_info: tcb_info.json.get().to_owned(),
        tcb_info_signature: tcb_info.signature,
        qe_identity_issuer_chain: chain(&qe, "SGX-Enclave-Identity-Issuer-Chain")?,
        qe_identity: qe_identity.json.get().to_owned(),
        qe_identity_signature: qe_identity.signature,
    })
}

fn document(answer: &Answer) -> Result<SignedDocument, Error> {
    serde_json::from_slice(&answer.body).map_err(|_| answer.unexpected())
}

fn chain(answer: &Answer, header: &str) -> Result<String, Error> {
    let chain = answer.header(header).and_then(|value| urlencoding::decode(value).ok());
    chain.map(String::from).ok_or_else(|| answer.unexpected())
}
