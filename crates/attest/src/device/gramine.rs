//! SGX, through Gramine's `/dev/attestation`.

use std::io;
use std::sync::{Mutex, PoisonError};

use super::files::{Files, read_word};
use crate::{Evidence, ReportData, Tee};

const TYPE: &str = "/dev/attestation/attestation_type";
const REPORT_DATA: &str = "/dev/attestation/user_report_data";
const QUOTE: &str = "/dev/attestation/quote";

/// Gramine keeps one report data for the whole process.
static TURN: Mutex<()> = Mutex::new(());

pub fn detect(files: &impl Files) -> io::Result<Option<Tee>> {
    if !files.exists(TYPE) {
        return Ok(None);
    }
    match read_word(files, TYPE)?.as_str() {
        "dcap" => Ok(Some(Tee::Sgx)),
        other => Err(io::Error::other(format!(
            "this enclave's attestation type is {other:?}; \
             set sgx.remote_attestation = \"dcap\" in its manifest"
        ))),
    }
}

pub fn evidence(files: &impl Files, report_data: &ReportData) -> io::Result<Evidence> {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    files.write(REPORT_DATA, report_data)?;
    let bytes = files.read(QUOTE).map_err(|error| {
        io::Error::new(error.kind(), format!("{error}; check that the host runs aesmd"))
    })?;
    Ok(Evidence { tee: Tee::Sgx, bytes, collateral: None })
}
