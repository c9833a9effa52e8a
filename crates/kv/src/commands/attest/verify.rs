use std::path::PathBuf;

use clap::Args;
use hex::FromHex;
use recipe_attest::{
    Build, Claims, Collateral, Evidence, Measurement, Rejection, ReportData, Tee, When,
};

use super::findings::Findings;
use crate::exit::{Failure, Outcome};
use crate::tee::{self, PlatformFlags};
use crate::{output, process};

const MRTD_BYTES: usize = 48;
const ACCEPTED: &str = "the vendor's root vouches for it, and its measurement and TCB are allowed";

/// Show what evidence says, and accept or refuse it; needs no network
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe attest verify --tee sgx --evidence quote.bin --collateral collateral.json \\
    --measurement 33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb")]
pub struct Verify {
    /// The kind of TEE that made the evidence
    #[arg(long, value_parser = tee::hardware())]
    tee: Tee,
    /// Intel's quote or AMD's report, in binary
    #[arg(long, value_name = "FILE")]
    evidence: PathBuf,
    /// Intel: a JSON file. AMD: a folder with vek.der, ask.pem, ark.pem and perhaps crl.der
    #[arg(long, value_name = "PATH")]
    collateral: PathBuf,
    /// The measurement to allow; for TDX it is MRTD, or MRTD and then RTMR0 to RTMR3
    #[arg(long, value_name = "HEX")]
    measurement: Measurement,
    /// The 64 bytes that the evidence must carry [default: any]
    #[arg(long, value_name = "HEX", value_parser = report_data)]
    report_data: Option<ReportData>,
    /// When the collateral must be valid [default: now]
    #[arg(long, value_name = "UNIX_TIME")]
    at: Option<u64>,
    #[command(flatten)]
    platform: PlatformFlags,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

fn report_data(text: &str) -> Result<ReportData, &'static str> {
    ReportData::from_hex(text).map_err(|_| "expected 128 hexadecimal digits")
}

impl Verify {
    pub fn run(self) -> Outcome {
        let collateral = Collateral::read(self.tee, &self.collateral).map_err(Failure::usage)?;
        let evidence = super::read_evidence(self.tee, &self.evidence)?;
        let evidence = Evidence { collateral: Some(collateral), ..evidence };
        let (now, json) = (self.at.unwrap_or_else(process::unix_time), self.json);

        let mut findings = Findings::default();
        let verdict = match evidence.claims() {
            Ok(claims) => {
                findings.add_claims(&claims);
                self.judge(&evidence, &claims, now)?
            }
            Err(rejection) => Err(rejection),
        };
        if let Ok(endorsement) = evidence.endorsement(When::At(now)) {
            findings.add_endorsement(endorsement);
        }
        findings.add("accepted", verdict.is_ok());
        findings.add(
            "reason",
            verdict.as_ref().map_or_else(Rejection::to_string, |()| ACCEPTED.into()),
        );
        findings.print(json)?;
        verdict.map_err(|rejection| Failure::no(format!("refused: {rejection}")))
    }

    /// What no flag states is taken from the evidence itself, with a note that says so.
    fn judge(
        self,
        evidence: &Evidence,
        claims: &Claims,
        now: u64,
    ) -> Outcome<Result<(), Rejection>> {
        let mut measurement = self.measurement;
        if self.tee == Tee::Tdx && measurement.0.len() == MRTD_BYTES {
            output::note("warning: MRTD covers only the firmware; the RTMRs are not checked");
            measurement.0.extend(&claims.build.measurement.0[MRTD_BYTES..]);
        }
        let policy = self.platform.policy(vec![Build { tee: self.tee, measurement }]);
        policy.validate().map_err(Failure::usage)?;
        let report_data = self.report_data.unwrap_or_else(|| {
            output::note("warning: without --report-data, the evidence may be a replay");
            claims.report_data
        });
        Ok(policy.verify_at(evidence, &report_data, now).map(drop))
    }
}
