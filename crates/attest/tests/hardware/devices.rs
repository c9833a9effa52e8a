//! Each attester against a fake of its device.

use std::io::{self, ErrorKind};

use recipe_attest::fake::{Fault, Guest, Machine};
use recipe_attest::{Attester, Device, Evidence, Policy, Rejection, Tee};

const DATA: [u8; 64] = [5; 64];

fn ask(guest: &Guest) -> io::Result<Evidence> {
    let evidence = Device::detect(guest.clone())?.expect("it is a TEE").evidence(&DATA);
    assert!(guest.is_settled());
    evidence
}

fn failure(tee: Tee, faults: &[Fault]) -> String {
    ask(&Guest::new(Machine::new(tee), faults)).unwrap_err().to_string()
}

#[test]
fn each_tee_is_detected_and_a_plain_machine_is_not_one() {
    let detected = |tee| {
        Device::detect(Guest::new(Machine::new(tee), &[])).unwrap().map(|device| device.tee())
    };
    assert_eq!(Tee::HARDWARE.map(detected), Tee::HARDWARE.map(Some));
    assert_eq!(detected(Tee::Simulated), None);
}

#[test]
fn tee_that_cannot_be_used_is_an_error_and_never_taken_for_none() {
    let refusal = |tee, change: fn(&mut Guest)| {
        let mut guest = Guest::new(Machine::new(tee), &[]);
        change(&mut guest);
        ask(&guest).unwrap_err().to_string()
    };
    assert!(refusal(Tee::Sgx, |guest| guest.provider = "none").contains("remote_attestation"));
    for tee in [Tee::Tdx, Tee::Snp] {
        assert!(refusal(tee, |guest| guest.has_configfs = false).contains("mount configfs"));
        assert!(refusal(tee, |guest| guest.is_root = false).contains("run as root"));
        assert!(refusal(tee, |guest| guest.provider = "arm_cca_guest\n").contains("arm_cca"));
    }
}

#[test]
fn configfs_is_asked_again_after_a_race_or_a_passing_error_but_not_for_ever() {
    for tee in [Tee::Tdx, Tee::Snp] {
        let errors = [ErrorKind::WouldBlock, ErrorKind::ResourceBusy, ErrorKind::TimedOut];
        for fault in errors.map(Fault::Error).into_iter().chain([Fault::Race, Fault::Meddling]) {
            let evidence = ask(&Guest::new(Machine::new(tee), &[fault; 2])).unwrap();
            assert_eq!(evidence.claims().unwrap().report_data, DATA);
        }
        assert!(failure(tee, &[Fault::Meddling; 3]).contains("another process wrote"));
    }
}

#[test]
fn failing_device_gives_no_evidence() {
    for tee in Tee::HARDWARE {
        assert!(failure(tee, &[Fault::Error(ErrorKind::PermissionDenied)]).contains("denied"));
        assert!(failure(tee, &[Fault::Empty]).contains("malformed"));
    }
    assert!(failure(Tee::Sgx, &[Fault::Race]).contains("other report data"));
}

#[test]
fn snp_report_is_for_the_most_privileged_level_that_the_guest_has() {
    let mut machine = Machine::new(Tee::Snp);
    machine.vmpl = 2;
    assert_eq!(ask(&Guest::new(machine, &[])).unwrap().claims().unwrap().vmpl, Some(2));
}

#[test]
fn snp_host_may_supply_the_certificates() {
    let verdict = |host_has_certificates, vlek| {
        let mut machine = Machine::new(Tee::Snp);
        machine.vlek = vlek;
        let policy = Policy::allowing([machine.build.clone()]);
        let mut guest = Guest::new(machine, &[]);
        guest.host_has_certificates = host_has_certificates;
        let evidence = ask(&guest).unwrap();
        assert_eq!(evidence.collateral.is_some(), host_has_certificates);
        policy.verify(&evidence, &DATA).map(drop)
    };
    assert_eq!(verdict(true, false), Ok(()));
    assert_eq!(verdict(false, false), Err(Rejection::NoCollateral));
    assert_eq!(verdict(true, true), Err(Rejection::NoCollateral));
}
