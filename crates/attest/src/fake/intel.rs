//! Intel's certificates, documents and quotes: version 3 for SGX and 4 for TDX.

use std::time::Duration;

use ring::digest::{SHA256, digest};
use serde_json::{Value, json};
use x509_cert::der::DateTime;

use super::pki::{Holder, Key, extension, integer, octets, oid, sequence, tagged};
use super::{EXPIRES, ISSUED, Machine, layout};
use crate::{IntelCollateral, ReportData, Tee};

const SGX_EXTENSION: &str = "1.2.840.113741.1.13.1";
const FMSPC: [u8; 6] = [0x00, 0x80, 0x6f, 0x05, 0x00, 0x00];
const PCK_CHAIN: u16 = 5;
const QE_CERTIFICATION: u16 = 6;

pub struct Intel {
    root: Holder,
    root_certificate: Vec<u8>,
    platform_ca: Holder,
    pck: Holder,
    tcb_signer: Holder,
    attestation_key: Key,
}

impl Intel {
    pub fn new() -> Self {
        let holder = |name, serial| Holder { name, serial, key: Key::p256() };
        let root = holder("Intel SGX Root CA", 1);
        Self {
            root_certificate: root.certify_authority(&root),
            root,
            platform_ca: holder("Intel SGX PCK Platform CA", 2),
            pck: holder("Intel SGX PCK Certificate", 3),
            tcb_signer: holder("Intel SGX TCB Signing", 4),
            attestation_key: Key::p256(),
        }
    }

    /// The key and certificate are from `openssl genpkey` and `req -x509`, and guard nothing.
    pub fn lasting() -> Self {
        let mut intel = Self::new();
        intel.root.key = Key::p256_from(include_bytes!("intel.pk8"));
        intel.root_certificate = include_bytes!("intel.der").into();
        intel
    }

    pub fn root(&self) -> Vec<u8> {
        self.root_certificate.clone()
    }

    pub fn collateral(&self, machine: &Machine) -> IntelCollateral {
        let not_a_ca = extension("2.5.29.19", &sequence(&[]));
        let signer_chain = self.chain([self.root.certify(&self.tcb_signer, &[not_a_ca])]);
        let (tcb_info, qe_identity) = (tcb_info(machine), qe_identity(machine));
        IntelCollateral {
            pck_crl_issuer_chain: self.chain([self.root.certify_authority(&self.platform_ca)]),
            root_ca_crl: self.root.revocation_list(None),
            pck_crl: self.platform_ca.revocation_list(machine.revoked.then_some(&self.pck)),
            tcb_info_issuer_chain: signer_chain.clone(),
            tcb_info_signature: self.tcb_signer.key.sign(tcb_info.as_bytes()),
            tcb_info,
            qe_identity_issuer_chain: signer_chain,
            qe_identity_signature: self.tcb_signer.key.sign(qe_identity.as_bytes()),
            qe_identity,
        }
    }

    pub fn quote(&self, machine: &Machine, report_data: &ReportData) -> Vec<u8> {
        let (signed, certification) = match machine.build.tee {
            Tee::Sgx => (enclave(machine, report_data), self.certification()),
            _ => (domain(machine, report_data), typed(QE_CERTIFICATION, &self.certification())),
        };
        let key = &self.attestation_key;
        let proof = [&key.sign(&signed), &key.public()[1..], &certification].concat();
        [signed, sized(&proof)].concat()
    }

    /// The quoting enclave's report, which ties the attestation key to the PCK certificate.
    fn certification(&self) -> Vec<u8> {
        let authentication = [7; 32];
        let hash =
            digest(&SHA256, &[&self.attestation_key.public()[1..], &authentication].concat());
        let report = layout(384, &[(320, hash.as_ref())]);
        let chain = self.chain([
            self.platform_ca.certify(&self.pck, &[platform_extension()]),
            self.root.certify_authority(&self.platform_ca),
        ]);
        let (signature, chain) = (self.pck.key.sign(&report), typed(PCK_CHAIN, chain.as_bytes()));
        [&report[..], &signature, &32u16.to_le_bytes(), &authentication, &chain].concat()
    }

    fn chain<const N: usize>(&self, certificates: [Vec<u8>; N]) -> String {
        let certificates = certificates.into_iter().chain([self.root()]);
        certificates.map(|der| pem::encode(&pem::Pem::new("CERTIFICATE", der))).collect()
    }
}

fn header(version: u8, tee_type: u8) -> Vec<u8> {
    layout(48, &[(0, &[version]), (2, &[2]), (4, &[tee_type]), (12, &dcap_qvl::INTEL_QE_VENDOR_ID)])
}

fn enclave(machine: &Machine, report_data: &ReportData) -> Vec<u8> {
    let attributes = [0b101 | u8::from(machine.debug) << 1];
    let fields = [(48, &attributes[..]), (64, &machine.build.measurement.0), (320, report_data)];
    [header(3, 0), layout(384, &fields)].concat()
}

fn domain(machine: &Machine, report_data: &ReportData) -> Vec<u8> {
    let sept_ve_disable = 1 << 28;
    let flags = sept_ve_disable | u64::from(machine.debug) | u64::from(machine.migratable) << 29;
    let (mrtd, rtmrs) = machine.build.measurement.0.split_at(48);
    let fields = [(120, &flags.to_le_bytes()[..]), (136, mrtd), (328, rtmrs), (520, report_data)];
    [header(4, 0x81), layout(584, &fields)].concat()
}

fn platform_extension() -> Vec<u8> {
    let field = |arcs, value| sequence(&[oid(&format!("{SGX_EXTENSION}.{arcs}")), value]);
    let fields = [
        field("1", octets(&[9; 16])),
        field("2", sequence(&[field("2.17", integer(&[0])), field("2.18", octets(&[0; 16]))])),
        field("3", octets(&[0; 2])),
        field("4", octets(&FMSPC)),
        field("5", tagged(0x0a, &[1])),
    ];
    extension(SGX_EXTENSION, &sequence(&fields))
}

fn tcb_info(machine: &Machine) -> String {
    let components = vec![json!({"svn": 0}); 16];
    let tcb = json!({"sgxtcbcomponents": components, "tdxtcbcomponents": components, "pcesvn": 0});
    document(json!({
        "id": machine.build.tee.name().to_uppercase(),
        "version": 3,
        "fmspc": hex::encode(FMSPC),
        "pceId": "0000",
        "tcbType": 0,
        "tdxModule": {
            "mrsigner": "00".repeat(48),
            "attributes": "00".repeat(8),
            "attributesMask": "FF".repeat(8),
        },
        "tcbLevels": [{"tcb": tcb, "tcbDate": date(ISSUED), "tcbStatus": machine.tcb_status}],
    }))
}

fn qe_identity(machine: &Machine) -> String {
    document(json!({
        "id": if machine.build.tee == Tee::Sgx { "QE" } else { "TD_QE" },
        "version": 2,
        "miscselect": "00".repeat(4),
        "miscselectMask": "FF".repeat(4),
        "attributes": "00".repeat(16),
        "attributesMask": "FF".repeat(16),
        "mrsigner": "00".repeat(32),
        "isvprodid": 0,
        "tcbLevels": [{"tcb": {"isvsvn": 0}, "tcbDate": date(ISSUED), "tcbStatus": "UpToDate"}],
    }))
}

fn document(mut fields: Value) -> String {
    fields["issueDate"] = date(ISSUED).into();
    fields["nextUpdate"] = date(EXPIRES).into();
    fields["tcbEvaluationDataNumber"] = Machine::TCB_EVALUATION.into();
    fields.to_string()
}

fn date(unix: u64) -> String {
    DateTime::from_unix_duration(Duration::from_secs(unix)).unwrap().to_string()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn typed(kind: u16, bytes: &[u8]) -> Vec<u8> {
    [&kind.to_le_bytes()[..], &sized(bytes)].concat()
}
