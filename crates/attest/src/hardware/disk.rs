//! Collateral on disk: a JSON file for Intel, and a folder of certificates for AMD.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use pem::{EncodeConfig, LineEnding, Pem};

use super::x509::{Certificate, Crl};
use crate::{AmdCollateral, Collateral, IntelCollateral, Tee};

/// With the evidence, either vendor's collateral fits in a greeting.
const JSON_BYTES_MAX: usize = 128 << 10;
const PART_BYTES_MAX: usize = JSON_BYTES_MAX / 4;

/// The name of Intel's file when it is given by its folder.
const JSON: &str = "collateral.json";
const VEK: &str = "vek.der";
const ASK: &str = "ask.pem";
const ARK: &str = "ark.pem";
const CRL: &str = "crl.der";

impl Collateral {
    /// Reads the collateral for `tee`. An error names the file at fault.
    pub fn read(tee: Tee, path: &Path) -> io::Result<Self> {
        match tee {
            Tee::Snp => read_amd(path).map(Self::from),
            _ if path.is_dir() => read_intel(&path.join(JSON)).map(Self::from),
            _ => read_intel(path).map(Self::from),
        }
    }

    /// Writes what [`read`](Self::read) reads. Each file is replaced whole or not at all.
    pub fn write(&self, path: &Path) -> io::Result<()> {
        match self {
            Self::Intel(intel) if path.is_dir() => {
                replace(&path.join(JSON), &serde_json::to_vec(intel)?)
            }
            Self::Intel(intel) => replace(path, &serde_json::to_vec(intel)?),
            Self::Amd(amd) => write_amd(amd, path),
        }
    }
}

impl AmdCollateral {
    /// Reads a VCEK or VLEK that has no chain yet.
    pub fn read_vek(path: &Path) -> io::Result<Self> {
        Ok(Self { vek: read_certificate(path)?, ..Self::default() })
    }
}

/// Reads a file of at most `bytes_max`. An error names the file.
pub fn read_bounded(path: &Path, bytes_max: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(bytes_max as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| at(path, error))?;
    if bytes.len() > bytes_max {
        return Err(unusable(path, format_args!("larger than {} KiB", bytes_max >> 10)));
    }
    Ok(bytes)
}

fn read_intel(path: &Path) -> io::Result<IntelCollateral> {
    serde_json::from_slice(&read_bounded(path, JSON_BYTES_MAX)?).map_err(|error| {
        // The parser's own message may quote a file that was never meant to be shown.
        let place = format!("line {}, column {}", error.line(), error.column());
        unusable(path, format_args!("not Intel collateral in JSON, at {place}"))
    })
}

fn read_amd(folder: &Path) -> io::Result<AmdCollateral> {
    let certificate = |name| read_certificate(&folder.join(name));
    let (vek, ask, ark) = (certificate(VEK)?, certificate(ASK)?, certificate(ARK)?);
    let crl = match read_part(&folder.join(CRL), |der| Crl::parse(der).is_ok()) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => None,
        crl => Some(crl?),
    };
    Ok(AmdCollateral { vek, ask, ark, crl })
}

fn read_certificate(path: &Path) -> io::Result<Vec<u8>> {
    read_part(path, |der| Certificate::parse(der).is_ok())
}

/// Collateral is sent to peers, so a path must not be able to smuggle out any other kind of file.
fn read_part(path: &Path, parses: fn(&[u8]) -> bool) -> io::Result<Vec<u8>> {
    let bytes = read_bounded(path, PART_BYTES_MAX)?;
    let der = pem::parse(&bytes).map_or(bytes, Pem::into_contents);
    if parses(&der) { Ok(der) } else { Err(unusable(path, "not X.509 in PEM or DER")) }
}

fn write_amd(amd: &AmdCollateral, folder: &Path) -> io::Result<()> {
    let unix = EncodeConfig::new().set_line_ending(LineEnding::LF);
    let pem = |der: &[u8]| pem::encode_config(&Pem::new("CERTIFICATE", der), unix);
    fs::create_dir_all(folder).map_err(|error| at(folder, error))?;
    replace(&folder.join(ARK), pem(&amd.ark).as_bytes())?;
    replace(&folder.join(ASK), pem(&amd.ask).as_bytes())?;
    replace(&folder.join(VEK), &amd.vek)?;
    let path = folder.join(CRL);
    match &amd.crl {
        Some(crl) => replace(&path, crl),
        None if path.exists() => fs::remove_file(&path).map_err(|error| at(&path, error)),
        None => Ok(()),
    }
}

fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension(format!("{}.new", std::process::id()));
    let write = || {
        let mut file = File::create(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().map_err(|error| {
        fs::remove_file(&draft).ok();
        at(path, error)
    })
}

fn at(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

fn unusable(path: &Path, cause: impl Display) -> io::Error {
    at(path, io::Error::new(io::ErrorKind::InvalidData, cause.to_string()))
}
