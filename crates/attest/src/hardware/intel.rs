//! DCAP quotes of SGX and TDX. `dcap-qvl` follows Intel's verification steps; the root and the
//! moment to verify at are chosen here.

use dcap_qvl::quote::{EnclaveReport, Quote, Report, TDReport10};
use dcap_qvl::verify::QuoteVerifier;
use dcap_qvl::{QuoteCollateralV3, QuotePolicy};
use serde::Deserialize;
use x509_cert::der::DateTime;

use super::roots::{self, Root};
use super::validity::Validity;
use super::x509::{Certificate, Crl};
use super::{Origin, invalid};
use crate::{
    Build, Claims, Endorsement, Evidence, IntelCollateral, Measurement, Rejection, Tcb, Tee, When,
};

const ENCLAVE_DEBUG: u8 = 1 << 1;
/// Debugging, and the kinds of profiling that also let the host watch.
const TD_UNDER_DEBUG: u64 = 0xff;
const TD_MIGRATABLE: u64 = 1 << 29;

pub fn claims(evidence: &Evidence) -> Result<Claims, Rejection> {
    let report = parse(evidence)?.report;
    match &report {
        Report::SgxEnclave(enclave) => Ok(enclave_claims(enclave)),
        _ => report.as_td10().map(domain_claims).ok_or(Rejection::Malformed),
    }
}

pub fn origin(evidence: &Evidence) -> Result<Origin, Rejection> {
    let quote = parse(evidence)?;
    platform_chain(&quote)?;
    let fmspc = dcap_qvl::intel::quote_fmspc(&quote).map_err(invalid)?;
    Ok(Origin::Intel { fmspc, ca: dcap_qvl::intel::quote_ca(&quote).map_err(invalid)?.as_id_str() })
}

pub fn endorsement(
    evidence: &Evidence,
    collateral: &IntelCollateral,
    when: When,
) -> Result<Endorsement, Rejection> {
    let chains = [
        platform_chain(&parse(evidence)?)?,
        decode_chain(collateral.tcb_info_issuer_chain.as_bytes())?,
        decode_chain(collateral.qe_identity_issuer_chain.as_bytes())?,
    ];
    let root = pinned_root(&chains)?;
    // The dates are not yet authentic, but the library checks each of them again at this moment.
    let validity = validity(&chains, collateral)?;
    let now = validity.moment(when)?;
    // The policy refuses debugging, and gives it as the cause.
    let verifier = QuoteVerifier::new(root.to_vec()).allow_debug(true);
    let verdict = verifier
        .verify_with_policy(
            &evidence.bytes,
            convert(collateral),
            now,
            &QuotePolicy::claims_only(now),
        )
        .map_err(invalid)?
        .tcb;
    let tcb = Tcb::Intel {
        status: verdict.status.to_string().parse().map_err(invalid)?,
        advisories: verdict.advisory_ids,
        evaluation: verdict.eval_data_number,
    };
    Ok(Endorsement { tcb, valid_until: validity.until })
}

fn parse(evidence: &Evidence) -> Result<Quote, Rejection> {
    // The library ignores trailing bytes, and copies the rest several times before any check.
    if evidence.bytes.len() > Evidence::BYTES_MAX {
        return Err(Rejection::Malformed);
    }
    let quote = Quote::parse(&evidence.bytes).map_err(|_| Rejection::Malformed)?;
    let tee = if quote.report.is_sgx() { Tee::Sgx } else { Tee::Tdx };
    if tee == evidence.tee { Ok(quote) } else { Err(Rejection::Malformed) }
}

fn enclave_claims(enclave: &EnclaveReport) -> Claims {
    Claims {
        build: Build { tee: Tee::Sgx, measurement: Measurement(enclave.mr_enclave.to_vec()) },
        report_data: enclave.report_data,
        debug: enclave.attributes[0] & ENCLAVE_DEBUG != 0,
        migratable: false,
        vmpl: None,
    }
}

fn domain_claims(td: &TDReport10) -> Claims {
    let registers = [td.mr_td, td.rt_mr0, td.rt_mr1, td.rt_mr2, td.rt_mr3];
    let attributes = u64::from_le_bytes(td.td_attributes);
    Claims {
        build: Build { tee: Tee::Tdx, measurement: Measurement(registers.concat()) },
        report_data: td.report_data,
        debug: attributes & TD_UNDER_DEBUG != 0,
        migratable: attributes & TD_MIGRATABLE != 0,
        vmpl: None,
    }
}

/// Certificates in DER, leaf first.
type Chain = Vec<Vec<u8>>;

fn platform_chain(quote: &Quote) -> Result<Chain, Rejection> {
    let missing = "the quote has no PCK certificates; point its host's quote provider at a PCCS";
    decode_chain(quote.raw_cert_chain().map_err(|_| invalid(missing))?)
}

fn decode_chain(text: &[u8]) -> Result<Chain, Rejection> {
    let blocks = pem::parse_many(text).map_err(|_| invalid("a certificate chain is not PEM"))?;
    Ok(blocks.into_iter().map(pem::Pem::into_contents).collect())
}

fn pinned_root(chains: &[Chain; 3]) -> Result<&[u8], Rejection> {
    let root = chains[0].last().filter(|root| roots::identify(root) == Some(Root::Intel));
    let shared = root.filter(|&root| chains.iter().all(|chain| chain.last() == Some(root)));
    shared.map(Vec::as_slice).ok_or(Rejection::Root)
}

fn validity(chains: &[Chain], collateral: &IntelCollateral) -> Result<Validity, Rejection> {
    let certificates = chains.iter().flatten().map(|der| Ok(Certificate::parse(der)?.validity()));
    let lists = [&collateral.root_ca_crl, &collateral.pck_crl];
    let lists = lists.map(|der| Ok(Crl::parse(der)?.validity()));
    let documents = [&collateral.tcb_info, &collateral.qe_identity];
    let documents = documents.map(|json| document_validity(json));
    let parts: Result<Vec<_>, _> = certificates.chain(lists).chain(documents).collect();
    parts.map(Validity::of_all)
}

fn document_validity(json: &str) -> Result<Validity, Rejection> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Dates {
        issue_date: String,
        next_update: String,
    }
    let unix = |date: &str| Some(date.parse::<DateTime>().ok()?.unix_duration().as_secs());
    let read = || {
        let dates: Dates = serde_json::from_str(json).ok()?;
        Some(Validity { from: unix(&dates.issue_date)?, until: unix(&dates.next_update)? })
    };
    read().ok_or_else(|| invalid("the TCB info or QE identity is malformed"))
}

fn convert(collateral: &IntelCollateral) -> QuoteCollateralV3 {
    let ours = collateral.clone();
    QuoteCollateralV3 {
        pck_crl_issuer_chain: ours.pck_crl_issuer_chain,
        root_ca_crl: ours.root_ca_crl,
        pck_crl: ours.pck_crl,
        tcb_info_issuer_chain: ours.tcb_info_issuer_chain,
        tcb_info: ours.tcb_info,
        tcb_info_signature: ours.tcb_info_signature,
        qe_identity_issuer_chain: ours.qe_identity_issuer_chain,
        qe_identity: ours.qe_identity,
        qe_identity_signature: ours.qe_identity_signature,
        pck_certificate_chain: None,
    }
}
