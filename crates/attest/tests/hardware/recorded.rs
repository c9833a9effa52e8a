//! Evidence that Intel and AMD signed.

use std::ops::Range;

use recipe_attest::fake::Machine;
use recipe_attest::{Collateral, Evidence, Policy, Rejection, Tcb, TcbStatus, Tee, When};

use crate::vectors::{Vector, vectors};

impl Vector {
    fn text(&self, key: &str) -> &str {
        self.stated[key].as_str().unwrap()
    }

    fn at(&self) -> u64 {
        self.stated["at"].as_u64().unwrap()
    }

    fn report_data(&self) -> [u8; 64] {
        hex::FromHex::from_hex(self.text("report_data")).unwrap()
    }

    fn default_policy(&self) -> Policy {
        Policy::allowing([self.evidence.claims().unwrap().build])
    }

    /// Allows this entry's TCB status and VMPL too.
    fn lenient_policy(&self) -> Policy {
        let mut policy = self.default_policy();
        let status = self.stated["tcb_status"].as_str();
        policy.intel.allow_tcb.extend(status.map(|status| status.parse::<TcbStatus>().unwrap()));
        policy.amd.vmpl = self.stated["vmpl"].as_u64().unwrap_or(0) as u32;
        policy
    }

    fn verify(&self, policy: &Policy) -> Result<(), Rejection> {
        policy.verify_at(&self.evidence, &self.report_data(), self.at()).map(drop)
    }

    /// Asserts that the signatures alone, with no help from a policy, catch `damage`.
    fn assert_caught(&self, damage: impl FnOnce(&mut Evidence), what: std::fmt::Arguments) {
        let mut evidence = self.evidence.clone();
        damage(&mut evidence);
        assert!(evidence.endorsement(When::At(self.at())).is_err(), "{} {what}", self.text("name"));
    }
}

fn acceptable() -> impl Iterator<Item = Vector> {
    let is_sound = |vector: &Vector| {
        vector.stated["debug"] == false && vector.stated["valid_until"].is_number()
    };
    vectors().into_iter().filter(is_sound)
}

/// The report and its signatures, up to the certificates that a quote ends with.
fn signed_ranges(evidence: &Evidence) -> Vec<Range<usize>> {
    let bytes = &evidence.bytes;
    let body = match (evidence.tee, bytes[0]) {
        (Tee::Snp, _) => return vec![0..0x2a0, 0x2a0..bytes.len()],
        (Tee::Sgx, _) => 48 + 384,
        (_, 4) => 48 + 584,
        _ => 48 + 6 + usize::from(u16::from_le_bytes([bytes[50], bytes[51]])),
    };
    let key_end = body + 4 + 64 + 64;
    let qe = key_end + if evidence.tee == Tee::Sgx { 0 } else { 6 };
    vec![0..body, body + 4..key_end, qe..qe + 384 + 64 + 2 + 32]
}

/// Calls `visit` on each signed part of the collateral.
fn for_each_part(evidence: &mut Evidence, mut visit: impl FnMut(&mut [u8])) {
    match evidence.collateral.as_mut().unwrap() {
        Collateral::Amd(amd) => {
            [&mut amd.vek, &mut amd.ask, &mut amd.ark].into_iter().for_each(|der| visit(der));
        }
        Collateral::Intel(intel) => {
            for text in [&mut intel.tcb_info, &mut intel.qe_identity] {
                let mut bytes = std::mem::take(text).into_bytes();
                visit(&mut bytes);
                *text = String::from_utf8(bytes).unwrap();
            }
            visit(&mut intel.tcb_info_signature);
            visit(&mut intel.qe_identity_signature);
            visit(&mut intel.root_ca_crl);
            visit(&mut intel.pck_crl);
        }
    }
}

#[test]
fn every_entry_gets_its_stated_verdict() {
    for vector in vectors() {
        let (name, verdict) = (vector.text("name"), vector.verify(&vector.default_policy()));
        let wanted = match vector.stated["because"].as_str() {
            None => Ok(()),
            Some(cause) if cause.contains("debug") => Err(Rejection::Debug),
            Some(cause) if cause.starts_with("VMPL is 1") => Err(Rejection::Vmpl(1)),
            Some("no matching TCB level") => {
                Err(Rejection::Invalid("No matching TCB level found".to_owned()))
            }
            Some(_) => Err(Rejection::TcbStatus(vector.text("tcb_status").parse().unwrap())),
        };
        assert_eq!(verdict, wanted, "{name}");
        assert_eq!(verdict.is_ok(), vector.text("default_policy") == "accept", "{name}");
        if vector.stated["debug"] == true {
            assert_eq!(vector.verify(&vector.lenient_policy()), Err(Rejection::Debug), "{name}");
        }
    }
}

#[test]
fn every_entry_says_what_the_manifest_states() {
    for vector in vectors() {
        let (stated, claims) = (&vector.stated, vector.evidence.claims().unwrap());
        let first_register = claims.build.measurement.registers().next().unwrap();
        assert_eq!(first_register.to_string(), stated["measurement"]);
        assert_eq!((claims.report_data, claims.migratable), (vector.report_data(), false));
        assert_eq!(claims.debug, stated["debug"]);
        assert_eq!(claims.vmpl.map(u64::from), stated["vmpl"].as_u64());

        let endorsement = vector.evidence.endorsement(When::At(vector.at())).ok();
        assert_eq!(endorsement.as_ref().map(|e| e.valid_until), stated["valid_until"].as_u64());
        match endorsement.map(|endorsement| endorsement.tcb) {
            Some(Tcb::Intel { status, .. }) => assert_eq!(status.to_string(), stated["tcb_status"]),
            Some(Tcb::Amd { version, .. }) => {
                let version = serde_json::to_value(version).unwrap();
                for (part, level) in stated["reported_tcb"].as_object().unwrap() {
                    assert_eq!(version[part], level.as_u64().unwrap_or(0), "{part}");
                }
            }
            None => {}
        }
    }
}

#[test]
fn any_flipped_byte_of_the_evidence_is_refused() {
    for vector in acceptable() {
        for index in signed_ranges(&vector.evidence).into_iter().flatten() {
            let flip = |evidence: &mut Evidence| evidence.bytes[index] ^= 1 << (index % 8);
            vector.assert_caught(flip, format_args!("byte {index}"));
        }
    }
}

#[test]
fn any_flipped_byte_of_the_collateral_is_refused() {
    for name in ["tdx-v4-phala", "snp-turin-microsoft"] {
        let Some(mut vector) = acceptable().find(|v| v.text("name") == name) else { return };
        let mut size = 0;
        for_each_part(&mut vector.evidence, |part| size += part.len());
        for index in 0..size {
            let mut start = 0;
            let flip = |part: &mut [u8]| {
                if (start..start + part.len()).contains(&index) {
                    part[index - start] ^= 1 << (index % 7);
                }
                start += part.len();
            };
            vector.assert_caught(|e| for_each_part(e, flip), format_args!("byte {index}"));
        }
    }
}

#[test]
fn evidence_cut_short_or_of_another_tee_is_refused() {
    for vector in acceptable() {
        for size in 0..signed_ranges(&vector.evidence).pop().unwrap().end {
            vector.assert_caught(|e| e.bytes.truncate(size), format_args!("cut to {size}"));
        }
        for tee in Tee::HARDWARE.into_iter().filter(|&tee| tee != vector.evidence.tee) {
            vector.assert_caught(|evidence| evidence.tee = tee, format_args!("as {tee}"));
        }
    }
}

#[test]
fn wrong_measurement_or_nonce_is_refused_with_the_cause() {
    for vector in acceptable() {
        let policy = vector.lenient_policy();
        assert_eq!(vector.verify(&policy), Ok(()));
        let replayed = policy.verify_at(&vector.evidence, &[0xaa; 64], vector.at());
        assert_eq!(replayed, Err(Rejection::ReportData));

        let measurement = &policy.allow[0].measurement;
        for (index, register) in measurement.registers().enumerate() {
            let mut other = policy.clone();
            other.allow[0].measurement.0[48 * index] ^= 1;
            let wanted = match index {
                0 => Rejection::Measurement(measurement.clone()),
                _ => Rejection::Rtmr(index as u8 - 1, register),
            };
            assert_eq!(vector.verify(&other), Err(wanted));
        }
    }
}

#[test]
fn collateral_counts_only_between_its_dates_and_never_below_the_floor() {
    for vector in acceptable() {
        let (evidence, data) = (&vector.evidence, &vector.report_data());
        let until = vector.stated["valid_until"].as_u64().unwrap();
        let expired = Err(Rejection::Expired { until, needed: until + 1 });
        let floored = |collateral_floor| Policy { collateral_floor, ..vector.lenient_policy() };
        assert_eq!(floored(0).verify_at(evidence, data, until + 1), expired);
        assert!(matches!(floored(0).verify_at(evidence, data, 1), Err(Rejection::Premature(_))));

        assert!(floored(0).verify(evidence, data).is_ok());
        assert!(floored(until - 1).verify(evidence, data).is_ok());
        assert_eq!(floored(until + 1).verify(evidence, data), expired);
        assert_eq!(floored(until + 1).verify_at(evidence, data, vector.at()), expired);
    }
}

#[test]
fn collateral_under_another_root_is_refused() {
    for mut vector in acceptable() {
        vector.evidence.collateral = Some(Machine::counterfeit(vector.evidence.tee).collateral());
        assert_eq!(vector.verify(&vector.lenient_policy()), Err(Rejection::Root));
    }
}

#[test]
fn genuine_collateral_of_another_machine_is_refused() {
    let vectors = vectors();
    for (vector, other) in vectors.iter().flat_map(|a| vectors.iter().map(move |b| (a, b))) {
        if vector.evidence.origin() != other.evidence.origin() {
            let collateral = other.evidence.collateral.clone();
            let evidence = Evidence { collateral, ..vector.evidence.clone() };
            assert!(evidence.endorsement(When::NotBefore(0)).is_err(), "{}", vector.text("name"));
        }
    }
}
