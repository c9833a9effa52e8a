//! `recipe attest`, and real TEEs in `init`, on a machine that has none.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use recipe_attest::{TcbStatus, Tee};
use recipe_config::OwnerDir;
use recipe_local::Port;
use serde_json::Value;
use tempfile::tempdir;

use crate::genesis::Owner;
use crate::run::{Run, recipe};
use crate::vectors::{Vector, vectors};

/// Writes the vector into `dir`, and returns the flags that name it.
fn lay_out(vector: &Vector, dir: &Path) -> String {
    fs::write(dir.join("evidence"), &vector.evidence.bytes).unwrap();
    vector.evidence.collateral.as_ref().unwrap().write(&dir.join("collateral")).unwrap();
    format!("--tee {} --evidence evidence --at {}", vector.evidence.tee, vector.stated["at"])
}

fn findings(command: &mut Command, code: i32) -> Value {
    serde_json::from_slice(&command.arg("--json").exits(code).stdout).unwrap()
}

#[test]
fn verify_gives_every_recorded_verdict_with_its_cause() {
    for vector in vectors() {
        let (dir, stated) = (tempdir().unwrap(), &vector.stated);
        let (flags, text) = (lay_out(&vector, dir.path()), |key| stated[key].as_str().unwrap());
        let verify = |more: &str, code| {
            let measurement = text("measurement");
            let flags =
                format!("{flags} --collateral collateral --measurement {measurement} {more}");
            findings(&mut recipe(dir.path(), &format!("attest verify {flags}")), code)
        };
        let is_accepted = text("default_policy") == "accept";
        let found =
            verify(&format!("--report-data {}", text("report_data")), (!is_accepted).into());
        assert_eq!(found["accepted"], is_accepted);
        for key in ["tee", "report_data", "debug", "vmpl", "tcb_status", "valid_until"] {
            assert_eq!(found[key], stated[key], "{key} of {}", text("name"));
        }
        if let Some((_, remedy)) = stated["because"].as_str().and_then(|b| b.split_once("with ")) {
            assert_eq!(verify(remedy, 0)["accepted"], true);
        }
        if is_accepted {
            let replayed = verify(&format!("--report-data {}", "aa".repeat(64)), 1);
            assert!(replayed["reason"].as_str().unwrap().contains("report data"));
        }
    }
}

#[test]
fn verify_tells_bad_usage_from_bad_evidence() {
    let Some(vector) = vectors().pop() else { return };
    let dir = tempdir().unwrap();
    let (flags, zeros) = (lay_out(&vector, dir.path()), "00".repeat(48));
    let verify = |collateral, measurement: &str| {
        let more = format!("--collateral {collateral} --measurement {measurement}");
        recipe(dir.path(), &format!("attest verify {flags} {more}"))
    };
    verify("nowhere", &zeros).fails(2, "nowhere");
    verify("collateral", "00").fails(2, "hexadecimal digits");
    fs::write(dir.path().join("evidence"), "junk").unwrap();
    assert_eq!(
        findings(&mut verify("collateral", &zeros), 1)["reason"],
        "the evidence is malformed"
    );
}

#[test]
fn collateral_needs_the_service_only_when_what_is_kept_will_not_do() {
    let is_sound = |vector: &Vector| vector.stated["default_policy"] == "accept";
    let Some(vector) = vectors().into_iter().find(is_sound) else { return };
    let (dir, silent) = (tempdir().unwrap(), Port::claim().unwrap());
    let flags = format!("{} --url http://{}", lay_out(&vector, dir.path()), silent.address());
    let fetch =
        |out| recipe(dir.path(), &format!("attest collateral {flags} --timeout 0.05 {out}"));
    assert_eq!(fetch("--out collateral").ok(), "collateral\n");
    fetch("--out elsewhere").fails(3, "/sgx/certification/v4/");
}

#[test]
fn report_without_a_tee_is_simulated_and_names_the_measurement_that_init_allows() {
    let owner = Owner::init("");
    let output = owner.run("attest report --json").exits(0);
    assert!(String::from_utf8_lossy(&output.stderr).contains("protects nothing"));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let files = OwnerDir::open(&owner.path(".recipe")).unwrap();
    assert_eq!(report["tee"], "simulated");
    assert_eq!(report["measurement"], files.charter().policy.allow[0].measurement.to_string());
}

#[test]
fn cluster_for_hardware_has_a_floor_and_keeps_a_simulated_tee_out() {
    let (dir, cas) = (tempdir().unwrap(), Port::claim().unwrap());
    let run = |line: &str| recipe(dir.path(), line);
    let init =
        |flags: &str| run(&format!("init --cas {} --seat a=127.0.0.1:1 {flags}", cas.address()));
    let register = "ab".repeat(48);
    init("--tee snp").fails(2, "needs a --measurement");
    init(&format!("--tee tdx --measurement {register}")).fails(2, "RTMR0 to RTMR3");

    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let builds = format!("--tee snp --measurement {register} --allow tdx={}", register.repeat(5));
    init(&builds).fails(2, "would accept any SEV-SNP firmware");
    let minimum = "--amd-tcb-min Genoa,bootloader=9,tee=0,snp=23,microcode=72";
    init(&format!("{builds} {minimum} --allow-tcb SWHardeningNeeded --vmpl 2")).ok();
    let policy = OwnerDir::open(&dir.path().join(".recipe")).unwrap().charter().policy.clone();
    assert!(
        policy.collateral_floor >= started && policy.accepts(Tee::Snp) && policy.accepts(Tee::Tdx)
    );
    assert_eq!((policy.intel.allow_tcb, policy.amd.vmpl), (vec![TcbStatus::SWHardeningNeeded], 2));
    assert_eq!(policy.amd.tcb_min[0].snp, 23);

    run("cas --config .recipe/cas.toml --collateral .").fails(2, "this machine has no TEE");
    let _cas = run("cas --config .recipe/cas.toml").start();
    run("provision").fails(1, "does not accept simulated evidence");
}
