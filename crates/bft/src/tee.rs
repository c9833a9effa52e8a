//! Where a process gets its evidence.

use std::fmt;
use std::sync::Once;

use recipe_attest::{Attester, SIMULATED_WARNING, Simulated};

use crate::Error;

/// The trusted execution environment that this process runs in.
pub struct Tee(Box<dyn Attester + Send>);

impl Tee {
    /// No hardware: the evidence is this executable's SHA-256, which anyone could claim.
    ///
    /// It protects nothing, and the first call says so on standard error.
    pub fn simulated() -> Result<Self, Error> {
        measure_self().map(Self::claiming)
    }

    /// This machine's SGX (under Gramine), TDX or SEV-SNP. Without one this is an error.
    ///
    /// `collateral` is what `recipe attest collateral` fetched for this machine. It may be left
    /// out only where the host supplies it with the evidence.
    #[cfg(feature = "hardware")]
    pub fn hardware(collateral: Option<&std::path::Path>) -> Result<Self, Error> {
        use recipe_attest::{Collateral, Device, System};

        let mut device = Device::detect(System)
            .map_err(|cause| Error::config(format!("cannot use this machine's TEE: {cause}")))?
            .ok_or_else(|| Error::config("this machine has no SGX, TDX or SEV-SNP device"))?;
        if let Some(path) = collateral {
            let collateral = Collateral::read(device.tee(), path).map_err(Error::config)?;
            device = device.with_collateral(collateral);
        }
        Ok(Self(Box::new(device)))
    }

    pub(crate) fn claiming(measurement: Simulated) -> Self {
        Self(Box::new(measurement))
    }

    pub(crate) fn into_attester(self) -> Box<dyn Attester> {
        self.0
    }
}

impl fmt::Debug for Tee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tee").finish_non_exhaustive()
    }
}

/// The warning does not go to `tracing`, which a program may have left without a subscriber.
pub(crate) fn measure_self() -> Result<Simulated, Error> {
    static WARNING: Once = Once::new();
    WARNING.call_once(|| eprintln!("warning: {SIMULATED_WARNING}"));
    Simulated::of_this_process()
        .map_err(|cause| Error::config(format!("cannot measure this executable: {cause}")))
}
