//! Machines of made-up vendors, for tests. They follow the real formats, written out anew from the
//! specifications, and sign under roots that only a process that made such a machine trusts.

mod amd;
mod device;
mod intel;
mod pki;

use std::sync::{Arc, Mutex};

pub use device::{Fault, Guest};

use crate::hardware::roots::Root;
use crate::{Build, Collateral, Evidence, Measurement, Product, ReportData, Tee};

/// The UNIX time at which every certificate starts.
pub const ISSUED: u64 = 1_800_000_000;
/// The UNIX time at which the revocation lists and Intel's documents expire.
pub const EXPIRES: u64 = ISSUED + 30 * 86_400;

static ROOTS: Mutex<Vec<(Vec<u8>, Root)>> = Mutex::new(Vec::new());

pub(crate) fn identify(certificate: &[u8]) -> Option<Root> {
    let roots = ROOTS.lock().expect("nothing panics under the lock");
    roots.iter().find(|(der, _)| der == certificate).map(|&(_, root)| root)
}

enum Vendor {
    Intel(Box<intel::Intel>),
    Amd(Box<amd::Amd>),
}

/// One machine and the code that it runs. A test changes the fields to make it unfit.
#[derive(Clone)]
pub struct Machine {
    /// What runs.
    pub build: Build,
    /// Whether it was launched for debugging.
    pub debug: bool,
    /// Whether it was launched with migration allowed.
    pub migratable: bool,
    /// Whether the vendor has revoked its PCK certificate or ASK.
    pub revoked: bool,
    /// Intel's grade of its TCB.
    pub tcb_status: &'static str,
    /// AMD: its privilege level.
    pub vmpl: u32,
    /// AMD: whether a VLEK signs, rather than a VCEK.
    pub vlek: bool,
    /// AMD: the id that it reports. Its VCEK is for [`Machine::CHIP_ID`].
    pub chip_id: [u8; 64],
    /// AMD: the SNP firmware's level that it reports. Its certificate is for [`Machine::SNP`].
    pub snp: u8,
    /// AMD: the SNP firmware's level when it was launched.
    pub snp_at_launch: u8,
    vendor: Arc<Vendor>,
}

impl Machine {
    /// The chip that every VCEK is for.
    pub const CHIP_ID: [u8; 64] = [0xc1; 64];
    /// The SNP firmware's level that every VCEK and VLEK is for.
    pub const SNP: u8 = 20;
    /// The revision of Intel's grades.
    pub const TCB_EVALUATION: u32 = 17;

    /// A sound machine, whose root this process trusts from now on. For SEV-SNP it is a Genoa.
    pub fn new(tee: Tee) -> Self {
        Self::counterfeit(tee).trusted()
    }

    /// Like [`new`](Self::new), with the same root in every process, for evidence that is saved.
    pub fn lasting(tee: Tee) -> Self {
        let vendor = match tee {
            Tee::Snp => Vendor::Amd(Box::new(amd::Amd::lasting())),
            _ => Vendor::Intel(Box::new(intel::Intel::lasting())),
        };
        Self::made_by(vendor, tee).trusted()
    }

    /// A machine that is sound except that nobody trusts its root.
    pub fn counterfeit(tee: Tee) -> Self {
        let vendor = match tee {
            Tee::Snp => Vendor::Amd(Box::new(amd::Amd::new())),
            _ => Vendor::Intel(Box::new(intel::Intel::new())),
        };
        Self::made_by(vendor, tee)
    }

    fn trusted(self) -> Self {
        let root = match &*self.vendor {
            Vendor::Intel(intel) => (intel.root(), Root::Intel),
            Vendor::Amd(amd) => (amd.root(), Root::Amd(Product::Genoa)),
        };
        ROOTS.lock().expect("nothing panics under the lock").push(root);
        self
    }

    fn made_by(vendor: Vendor, tee: Tee) -> Self {
        let measurement = Measurement((0..=u8::MAX).take(tee.measurement_bytes()).collect());
        Self {
            build: Build { tee, measurement },
            debug: false,
            migratable: false,
            revoked: false,
            tcb_status: "UpToDate",
            vmpl: 0,
            vlek: false,
            chip_id: Self::CHIP_ID,
            snp: Self::SNP,
            snp_at_launch: Self::SNP,
            vendor: Arc::new(vendor),
        }
    }

    /// What its vendor publishes for it.
    pub fn collateral(&self) -> Collateral {
        match &*self.vendor {
            Vendor::Intel(intel) => intel.collateral(self).into(),
            Vendor::Amd(amd) => amd.collateral(self).into(),
        }
    }

    /// Its evidence for `report_data`, with the collateral.
    pub fn evidence(&self, report_data: &ReportData) -> Evidence {
        let (bytes, collateral) = (self.sign(report_data), Some(self.collateral()));
        Evidence { tee: self.build.tee, bytes, collateral }
    }

    fn sign(&self, report_data: &ReportData) -> Vec<u8> {
        match &*self.vendor {
            Vendor::Intel(intel) => intel.quote(self, report_data),
            Vendor::Amd(amd) => amd.report(self, report_data),
        }
    }
}

/// `size` zeros, with each of `fields` at its offset.
fn layout(size: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; size];
    for &(offset, field) in fields {
        bytes[offset..][..field.len()].copy_from_slice(field);
    }
    bytes
}
