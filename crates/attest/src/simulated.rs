//! Evidence without hardware: `measurement ‖ report data`, signed by nobody.

use std::io::{self, BufRead};

use ring::digest::{Context, SHA256};

use crate::{Attester, Build, Claims, Evidence, Measurement, Rejection, ReportData, Tee};

/// What to tell the user wherever a simulated TEE is in use.
pub const SIMULATED_WARNING: &str =
    "the TEE is simulated and protects nothing: the host can read and change all data";

/// Attests with a measurement that anyone could claim.
#[derive(Clone, Debug)]
pub struct Simulated([u8; 32]);

impl Simulated {
    /// Measures the running executable with SHA-256.
    pub fn of_this_process() -> io::Result<Self> {
        let file = std::fs::File::open("/proc/self/exe")?;
        let (mut file, mut hash) =
            (io::BufReader::with_capacity(1 << 18, file), Context::new(&SHA256));
        while let piece @ [_, ..] = file.fill_buf()? {
            hash.update(piece);
            let length = piece.len();
            file.consume(length);
        }
        Ok(Self(hash.finish().as_ref().try_into().expect("SHA-256 has 32 bytes")))
    }

    /// Claims any measurement.
    pub fn claiming(measurement: [u8; 32]) -> Self {
        Self(measurement)
    }

    /// What a policy must allow for this evidence to pass.
    pub fn build(&self) -> Build {
        Build { tee: Tee::Simulated, measurement: Measurement(self.0.to_vec()) }
    }
}

impl Attester for Simulated {
    fn evidence(&mut self, report_data: &ReportData) -> io::Result<Evidence> {
        let bytes = [&self.0[..], report_data].concat();
        Ok(Evidence { tee: Tee::Simulated, bytes, collateral: None })
    }
}

pub(crate) fn claims(bytes: &[u8]) -> Result<Claims, Rejection> {
    let (measurement, report_data) = bytes.split_first_chunk().ok_or(Rejection::Malformed)?;
    Ok(Claims {
        build: Simulated(*measurement).build(),
        report_data: report_data.try_into().map_err(|_| Rejection::Malformed)?,
        debug: true,
        migratable: false,
        vmpl: None,
    })
}
