//! `ATTESTATION_REPORT` of AMD's SEV-SNP firmware ABI (publication 56860), versions 2 to 5.

use crate::hardware::{ensure, invalid};
use crate::{Build, Claims, Measurement, Product, Rejection, Tee};

const BYTES: usize = 0x4a0;

const VERSION: usize = 0x00;
const POLICY: usize = 0x08;
const VMPL: usize = 0x30;
const SIGNATURE_ALGORITHM: usize = 0x34;
const KEY_INFO: usize = 0x48;
const REPORT_DATA: usize = 0x50;
const MEASUREMENT: usize = 0x90;
const REPORTED_TCB: usize = 0x180;
const CPUID: usize = 0x188;
const CHIP_ID: usize = 0x1a0;
const LAUNCH_TCB: usize = 0x1f0;
const SIGNATURE: usize = 0x2a0;

const POLICY_MIGRATION_AGENT: u32 = 1 << 18;
const POLICY_DEBUG: u32 = 1 << 19;
const ECDSA_P384_SHA384: u32 = 1;
const SCALAR_BYTES: usize = 48;
const SCALAR_FIELD_BYTES: usize = 72;

/// Whose key signed a report.
#[derive(Clone, Copy)]
pub enum Signer {
    /// The VCEK of the chip with this id.
    Chip([u8; 64]),
    /// A VLEK.
    Cloud,
}

pub struct Report<'a>(&'a [u8; BYTES]);

impl<'a> Report<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Rejection> {
        let report = Self(bytes.try_into().map_err(|_| Rejection::Malformed)?);
        match report.number(VERSION) {
            2..=5 => Ok(report),
            version => Err(invalid(format_args!("report version {version} is not 2 to 5"))),
        }
    }

    pub fn claims(&self) -> Claims {
        let measurement = Measurement(self.field::<48>(MEASUREMENT).to_vec());
        Claims {
            build: Build { tee: Tee::Snp, measurement },
            report_data: self.field(REPORT_DATA),
            debug: self.number(POLICY) & POLICY_DEBUG != 0,
            migratable: self.number(POLICY) & POLICY_MIGRATION_AGENT != 0,
            vmpl: Some(self.number(VMPL)),
        }
    }

    pub fn signer(&self) -> Result<Signer, Rejection> {
        match (self.number(KEY_INFO) >> 2) & 0b111 {
            0 => Ok(Signer::Chip(self.field(CHIP_ID))),
            1 => Ok(Signer::Cloud),
            _ => Err(invalid("the report is signed by neither a VCEK nor a VLEK")),
        }
    }

    /// From the processor's family and model, which version 2 leaves zero.
    pub fn product(&self) -> Option<Product> {
        match self.field(CPUID) {
            [0x19, 0x00..=0x0f] => Some(Product::Milan),
            [0x19, 0x10..=0x1f | 0xa0..=0xaf] => Some(Product::Genoa),
            [0x1a, 0x00..=0x1f] => Some(Product::Turin),
            _ => None,
        }
    }

    pub fn reported_tcb(&self) -> [u8; 8] {
        self.field(REPORTED_TCB)
    }

    /// An update does not undo what older firmware let the host do to a running guest.
    pub fn lowest_tcb(&self) -> [u8; 8] {
        let (reported, launch) = (self.reported_tcb(), self.field::<8>(LAUNCH_TCB));
        std::array::from_fn(|part| reported[part].min(launch[part]))
    }

    pub fn signed(&self) -> &[u8] {
        &self.0[..SIGNATURE]
    }

    /// `r ‖ s` in big-endian. The report has each in little-endian, padded with zeros.
    pub fn signature(&self) -> Result<Vec<u8>, Rejection> {
        let is_ecdsa = self.number(SIGNATURE_ALGORITHM) == ECDSA_P384_SHA384;
        ensure(is_ecdsa, "the report's signature algorithm is unknown")?;
        let (r, s) = self.0[SIGNATURE..].split_at(SCALAR_FIELD_BYTES);
        let [(r, r_padding), (s, s_padding)] = [r, s].map(|field| field.split_at(SCALAR_BYTES));
        let is_padded = r_padding.iter().chain(s_padding).all(|&byte| byte == 0);
        ensure(is_padded, "the report's signature is malformed")?;
        Ok(r.iter().rev().chain(s.iter().rev()).copied().collect())
    }

    fn field<const N: usize>(&self, offset: usize) -> [u8; N] {
        *self.0[offset..].first_chunk().expect("every field lies within the report")
    }

    fn number(&self, offset: usize) -> u32 {
        u32::from_le_bytes(self.field(offset))
    }
}
