//! Hardware evidence and collateral, verified as a replica would. The vendors are made up, and
//! their roots are the same in every process, so a saved input gets as far when it is replayed.

use std::sync::LazyLock;

use recipe_attest::fake::Machine;
use recipe_attest::{
    AmdCollateral, Collateral, Evidence, IntelCollateral, Policy, Rejection, ReportData, Tee,
};
use recipe_wire::{decode, encode};

use crate::Harness;

const REPORT_DATA: ReportData = [3; 64];
/// Stands between the parts of an input, so that one can grow or shrink and leave the rest intact.
const SEPARATOR: &[u8] = b"<next part>";

pub const HARNESSES: &[Harness] = &[
    Harness { check: as_sent, seeds: || genuine().map(|evidence| encode(&evidence)).collect() },
    Harness { check: in_parts::<0>, seeds: parts::<0> },
    Harness { check: in_parts::<1>, seeds: parts::<1> },
    Harness { check: in_parts::<2>, seeds: parts::<2> },
];

static MACHINES: LazyLock<[Machine; 3]> = LazyLock::new(|| Tee::HARDWARE.map(Machine::lasting));

fn genuine() -> impl Iterator<Item = Evidence> {
    MACHINES.iter().map(|machine| machine.evidence(&REPORT_DATA))
}

/// The policy allows whatever the evidence claims, so only the signatures can stop a forgery.
fn verify(evidence: &Evidence) -> Result<(), Rejection> {
    let mut builds = MACHINES.iter().map(|machine| &machine.build);
    let genuine = builds.find(|build| build.tee == evidence.tee);
    let genuine = genuine.ok_or(Rejection::Tee(evidence.tee))?;
    let claims = evidence.claims()?;
    let attested = Policy::allowing([claims.build]).verify(evidence, &claims.report_data)?;
    assert_eq!((attested.build(), claims.report_data), (genuine, REPORT_DATA), "a forgery passed");
    Ok(())
}

/// Evidence is genuine, or else refused in one line.
fn check(evidence: &Evidence) -> bool {
    // The owner's tools ask this of evidence that nobody has verified.
    drop(evidence.origin());
    let Err(rejection) = verify(evidence) else { return true };
    let message = rejection.to_string();
    assert!(!message.contains(char::is_control), "{message:?}");
    false
}

fn as_sent(bytes: &[u8]) -> bool {
    decode(bytes).is_ok_and(|evidence| check(&evidence))
}

fn in_parts<const MACHINE: usize>(input: &[u8]) -> bool {
    let tee = Tee::HARDWARE[MACHINE];
    let mut rest = input;
    let mut next = || {
        let at = rest.windows(SEPARATOR.len()).position(|window| window == SEPARATOR);
        let (part, after) = rest.split_at(at.unwrap_or(rest.len()));
        rest = after.strip_prefix(SEPARATOR).unwrap_or_default();
        part.to_vec()
    };
    let bytes = next();
    let collateral = if tee == Tee::Snp { amd(next).into() } else { intel(next).into() };
    check(&Evidence { tee, bytes, collateral: Some(collateral) })
}

fn amd(mut next: impl FnMut() -> Vec<u8>) -> AmdCollateral {
    let (vek, ask, ark, crl) = (next(), next(), next(), next());
    AmdCollateral { vek, ask, ark, crl: (!crl.is_empty()).then_some(crl) }
}

fn intel(mut next: impl FnMut() -> Vec<u8>) -> IntelCollateral {
    let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
    IntelCollateral {
        pck_crl_issuer_chain: text(next()),
        root_ca_crl: next(),
        pck_crl: next(),
        tcb_info_issuer_chain: text(next()),
        tcb_info: text(next()),
        tcb_info_signature: next(),
        qe_identity_issuer_chain: text(next()),
        qe_identity: text(next()),
        qe_identity_signature: next(),
    }
}

fn parts<const MACHINE: usize>() -> Vec<Vec<u8>> {
    let Evidence { bytes, collateral, .. } = MACHINES[MACHINE].evidence(&REPORT_DATA);
    let parts = match collateral.expect("a machine gives its collateral") {
        Collateral::Amd(amd) => vec![bytes, amd.vek, amd.ask, amd.ark, amd.crl.unwrap_or_default()],
        Collateral::Intel(intel) => vec![
            bytes,
            intel.pck_crl_issuer_chain.into(),
            intel.root_ca_crl,
            intel.pck_crl,
            intel.tcb_info_issuer_chain.into(),
            intel.tcb_info.into(),
            intel.tcb_info_signature,
            intel.qe_identity_issuer_chain.into(),
            intel.qe_identity.into(),
            intel.qe_identity_signature,
        ],
    };
    vec![parts.join(SEPARATOR)]
}
