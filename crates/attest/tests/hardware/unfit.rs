//! Well-signed evidence from machines that must be refused, of which there is no recording.

use recipe_attest::fake::{EXPIRES, Machine};
use recipe_attest::{
    AmdCollateral, AmdTcb, Collateral, Evidence, Policy, Product, Rejection, TcbStatus, Tee,
};

const DATA: [u8; 64] = [3; 64];

fn allowing(machine: &Machine) -> Policy {
    Policy::allowing([machine.build.clone()])
}

fn changed(tee: Tee, change: impl FnOnce(&mut Machine)) -> Machine {
    let mut machine = Machine::new(tee);
    change(&mut machine);
    machine
}

fn verify(policy: &Policy, machine: &Machine) -> Result<(), Rejection> {
    policy.verify(&machine.evidence(&DATA), &DATA).map(drop)
}

#[track_caller]
fn assert_refused(machine: Machine, cause: &str) {
    let refusal = verify(&allowing(&machine), &machine).unwrap_err().to_string();
    assert!(refusal.to_lowercase().contains(cause), "{}: {refusal}", machine.build.tee);
}

fn amd(evidence: &mut Evidence) -> &mut AmdCollateral {
    let Some(Collateral::Amd(amd)) = &mut evidence.collateral else { panic!("it is not AMD's") };
    amd
}

#[test]
fn sound_machine_passes_only_under_a_trusted_root_and_with_collateral() {
    for tee in Tee::HARDWARE {
        let machine = Machine::new(tee);
        let policy = allowing(&machine);
        assert_eq!(verify(&policy, &machine), Ok(()));
        assert_eq!(verify(&policy, &Machine::counterfeit(tee)), Err(Rejection::Root));
        let bare = Evidence { collateral: None, ..machine.evidence(&DATA) };
        assert_eq!(policy.verify(&bare, &DATA), Err(Rejection::NoCollateral));
    }
}

#[test]
fn trusted_root_does_not_vouch_for_a_chain_that_it_did_not_sign() {
    let genuine = Machine::new(Tee::Snp);
    let mut evidence = Machine::counterfeit(Tee::Snp).evidence(&DATA);
    // The fake vendors share their RSA keys, so the leaf is made to pose as the ASK.
    amd(&mut evidence).ask = amd(&mut evidence).vek.clone();
    amd(&mut evidence).ark = amd(&mut genuine.evidence(&DATA)).ark.clone();
    let refusal = allowing(&genuine).verify(&evidence, &DATA).unwrap_err().to_string();
    assert!(refusal.contains("root's signature on the ASK"), "{refusal}");
}

#[test]
fn quote_beyond_the_size_limit_is_refused() {
    for machine in [Tee::Sgx, Tee::Tdx].map(Machine::new) {
        let (policy, mut evidence) = (allowing(&machine), machine.evidence(&DATA));
        evidence.bytes.resize(Evidence::BYTES_MAX, 0);
        assert!(policy.verify(&evidence, &DATA).is_ok());
        evidence.bytes.push(0);
        assert_eq!(policy.verify(&evidence, &DATA), Err(Rejection::Malformed));
    }
}

#[test]
fn debugging_migration_and_revocation_are_refused() {
    for tee in Tee::HARDWARE {
        assert_refused(changed(tee, |machine| machine.debug = true), "debug");
        assert_refused(changed(tee, |machine| machine.revoked = true), "revoked");
    }
    for tee in [Tee::Tdx, Tee::Snp] {
        assert_refused(changed(tee, |machine| machine.migratable = true), "migration");
    }
    assert_refused(changed(Tee::Sgx, |machine| machine.tcb_status = "Revoked"), "revoked");
}

#[test]
fn intel_tcb_needs_an_allowed_status_and_a_recent_evaluation() {
    let machine = changed(Tee::Tdx, |machine| machine.tcb_status = "SWHardeningNeeded");
    let (mut policy, status) = (allowing(&machine), TcbStatus::SWHardeningNeeded);
    policy.intel.allow_tcb.push(TcbStatus::OutOfDate);
    assert_eq!(verify(&policy, &machine), Err(Rejection::TcbStatus(status)));
    policy.intel.allow_tcb.push(status);
    policy.intel.tcb_evaluation_min = Machine::TCB_EVALUATION;
    assert_eq!(verify(&policy, &machine), Ok(()));
    policy.intel.tcb_evaluation_min += 1;
    assert_eq!(verify(&policy, &machine), Err(Rejection::TcbEvaluation(Machine::TCB_EVALUATION)));
}

#[test]
fn amd_tcb_must_meet_the_minimum_of_its_own_product_since_launch() {
    let passes = |machine: &Machine, product, snp| {
        let mut policy = allowing(machine);
        policy.amd.tcb_min.push(AmdTcb { snp, ..AmdTcb::decode(product, [0; 8]) });
        let verdict = verify(&policy, machine);
        assert!(matches!(verdict, Ok(()) | Err(Rejection::TcbVersion(_))), "{verdict:?}");
        verdict.is_ok()
    };
    let machine = Machine::new(Tee::Snp);
    assert!(passes(&machine, Product::Genoa, Machine::SNP));
    assert!(!passes(&machine, Product::Genoa, Machine::SNP + 1));
    assert!(!passes(&machine, Product::Milan, 0));
    let patched_late = changed(Tee::Snp, |machine| machine.snp_at_launch -= 1);
    assert!(!passes(&patched_late, Product::Genoa, Machine::SNP));
}

#[test]
fn amd_certificate_must_be_of_the_chip_and_version_that_the_report_claims() {
    assert_refused(changed(Tee::Snp, |machine| machine.snp += 1), "another tcb version");
    assert_refused(changed(Tee::Snp, |machine| machine.chip_id[63] ^= 1), "report's signer");
    let masked = changed(Tee::Snp, |machine| machine.chip_id = [0; 64]);
    assert_eq!(verify(&allowing(&masked), &masked), Ok(()));

    let mut cloud = changed(Tee::Snp, |machine| machine.vlek = true);
    let (policy, evidence) = (allowing(&cloud), cloud.evidence(&DATA));
    assert!(policy.verify(&evidence, &DATA).is_ok());
    cloud.vlek = false;
    let with_vcek = Evidence { collateral: Some(cloud.collateral()), ..evidence };
    assert!(matches!(policy.verify(&with_vcek, &DATA), Err(Rejection::Invalid(_))));
}

#[test]
fn amd_revocation_list_is_checked_when_given_and_can_be_required() {
    let machine = Machine::new(Tee::Snp);
    let (mut policy, mut evidence) = (allowing(&machine), machine.evidence(&DATA));
    *amd(&mut evidence).crl.as_mut().unwrap().last_mut().unwrap() ^= 1;
    assert!(policy.verify(&evidence, &DATA).unwrap_err().to_string().contains("list's signature"));

    policy.collateral_floor = EXPIRES + 1;
    assert!(matches!(verify(&policy, &machine), Err(Rejection::Expired { until: EXPIRES, .. })));
    amd(&mut evidence).crl = None;
    assert!(policy.verify(&evidence, &DATA).is_ok());
    policy.amd.require_crl = true;
    assert_eq!(policy.verify(&evidence, &DATA), Err(Rejection::NoCrl));
}

#[test]
fn collateral_survives_the_disk_and_other_files_do_not_pass_for_it() {
    for (tee, file) in [(Tee::Tdx, "collateral.json"), (Tee::Snp, "vek.der")] {
        let (dir, collateral) = (tempfile::tempdir().unwrap(), Machine::new(tee).collateral());
        collateral.write(dir.path()).unwrap();
        assert_eq!(Collateral::read(tee, dir.path()).unwrap(), collateral);
        std::fs::write(dir.path().join(file), "\"secret\"").unwrap();
        let error = Collateral::read(tee, dir.path()).unwrap_err().to_string();
        assert!(error.contains(file) && !error.contains("secret"), "{error}");
    }
}
