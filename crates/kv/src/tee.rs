//! This machine's TEE, and the flags that say what other machines' must meet.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use recipe_attest::{
    Attester, Build, Collateral, Device, Evidence, Policy, ReportData, Simulated, System,
    TcbStatus, Tee,
};

use crate::exit::{Failure, Outcome};
use crate::output;

/// What evidence carries when it is not for a link. No flag may choose it: whoever could would get
/// evidence of an allowed build for a link of their own.
const SAMPLE_DATA: ReportData = [0; 64];

#[derive(Args)]
pub struct TeeFlags {
    /// Use the simulated TEE, which protects nothing, even on a machine that has a real one
    #[arg(long, value_parser = ["simulated"], conflicts_with = "collateral")]
    tee: Option<String>,
    /// This machine's collateral, from "recipe attest collateral"
    #[arg(long, value_name = "PATH")]
    collateral: Option<PathBuf>,
}

impl TeeFlags {
    /// The source of this process's evidence. It is simulated only on request or where there is
    /// no sign of a TEE. A host gains nothing by asking, because the signed policy decides.
    pub fn attester(&self) -> Outcome<SharedAttester> {
        let device = if self.tee.is_some() { None } else { detect()? };
        let mut device = match (device, &self.collateral) {
            (None, None) => {
                output::warn_of(Tee::Simulated);
                return Ok(SharedAttester::new(measure_self()?));
            }
            (None, Some(_)) => {
                return Err(Failure::usage("--collateral is given, but this machine has no TEE"));
            }
            (Some(_), _) if recipe_shield::is_unshielded() => {
                return Err(Failure::usage(
                    "RECIPE_UNSHIELDED is set, so the TEE must be simulated",
                ));
            }
            (Some(device), None) => device,
            (Some(device), Some(path)) => {
                let collateral = Collateral::read(device.tee(), path).map_err(Failure::usage)?;
                device.with_collateral(collateral)
            }
        };
        let evidence = sample(&mut device)?;
        if !evidence.collateral.as_ref().is_some_and(Collateral::is_complete) {
            let failure = Failure::usage(format!("{} evidence needs --collateral", evidence.tee));
            return Err(failure.advise("fetch it with \"recipe attest collateral\""));
        }
        let Build { tee, measurement } = evidence.claims().map_err(Failure::unavailable)?.build;
        tracing::info!(%tee, %measurement, "running in a TEE");
        Ok(SharedAttester::new(device))
    }
}

/// One source of evidence for all of a process's shards. A device serves one request at a time.
#[derive(Clone)]
pub struct SharedAttester(Arc<Mutex<dyn Attester + Send>>);

impl SharedAttester {
    fn new(attester: impl Attester + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(attester)))
    }
}

impl Attester for SharedAttester {
    fn evidence(&mut self, report_data: &ReportData) -> io::Result<Evidence> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).evidence(report_data)
    }
}

#[derive(Args)]
pub struct PlatformFlags {
    /// An Intel TCB status to allow besides UpToDate, such as SWHardeningNeeded; may be repeated
    #[arg(long, value_name = "STATUS")]
    allow_tcb: Vec<TcbStatus>,
    /// The privilege level that SEV-SNP reports must be for
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = clap::value_parser!(u32).range(..=3))]
    vmpl: u32,
}

impl PlatformFlags {
    pub fn policy(self, builds: Vec<Build>) -> Policy {
        let mut policy = Policy::allowing(builds);
        (policy.intel.allow_tcb, policy.amd.vmpl) = (self.allow_tcb, self.vmpl);
        policy
    }
}

/// Reads the name of a TEE that has a vendor.
pub fn hardware() -> impl TypedValueParser<Value = Tee> {
    PossibleValuesParser::new(Tee::HARDWARE.map(Tee::name)).try_map(|name| name.parse::<Tee>())
}

pub fn detect() -> Outcome<Option<Device>> {
    Device::detect(System)
        .map_err(|error| Failure::usage(format!("this machine's TEE cannot be used: {error}")))
}

/// Evidence that is good for no link.
pub fn sample(attester: &mut impl Attester) -> Outcome<Evidence> {
    (attester.evidence(&SAMPLE_DATA))
        .map_err(|error| Failure::unavailable(format!("cannot produce evidence: {error}")))
}

pub fn measure_self() -> Outcome<Simulated> {
    Simulated::of_this_process()
        .map_err(|error| Failure::usage(format!("cannot measure this executable: {error}")))
}
