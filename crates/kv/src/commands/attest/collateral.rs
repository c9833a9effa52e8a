use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use recipe_attest::{AmdCollateral, Evidence, Product, Tee};
use recipe_collateral::{Error, Request, Service, Source};

use crate::exit::{Failure, Outcome};
use crate::{arguments, output, process, tee};

/// Fetch a machine's collateral from an Intel PCCS or AMD's key service, unless it is fresh
#[derive(Args)]
#[command(after_help = "\
Example:
  recipe attest collateral --url https://pccs.example:8081 --out collateral.json")]
pub struct Collateral {
    /// The PCCS or key service; no other host is contacted
    #[arg(long)]
    url: String,
    /// Where the collateral is kept: a file for Intel, a folder for AMD
    #[arg(long, value_name = "PATH")]
    out: PathBuf,
    /// Fetch for the machine that made this evidence [default: this machine]
    #[arg(long, value_name = "FILE", requires = "tee")]
    evidence: Option<PathBuf>,
    /// The kind of TEE that made that evidence
    #[arg(long, value_parser = tee::hardware(), requires = "evidence")]
    tee: Option<Tee>,
    /// Milan, Genoa or Turin, for an SEV-SNP report that does not say
    #[arg(long)]
    product: Option<Product>,
    /// The cloud's VLEK or VCEK, for an SEV-SNP report that names no chip
    #[arg(long, value_name = "FILE")]
    vek: Option<PathBuf>,
    /// Fetch even if the collateral that is kept is fresh
    #[arg(long)]
    refresh: bool,
    /// Accept any TLS certificate; the vendor's signatures are still checked
    #[arg(long)]
    skip_tls_check: bool,
    /// When the collateral must be valid [default: now]
    #[arg(long, value_name = "UNIX_TIME")]
    at: Option<u64>,
    /// How long to keep trying
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = arguments::seconds)]
    timeout: Duration,
}

impl Collateral {
    pub fn run(self) -> Outcome {
        let request = Request {
            evidence: self.evidence()?,
            product: self.product,
            now: self.at.unwrap_or_else(process::unix_time),
            refresh: self.refresh,
        };
        let service = Service::new(&self.url, self.timeout, !self.skip_tls_check)?;
        let renewal = request.renew(&service, &self.out)?;
        let source = match renewal.source {
            Source::Service => "fetched".to_owned(),
            Source::Cache => "still fresh".to_owned(),
            Source::Fallback(error) => format!("warning: {error}; kept the old collateral"),
        };
        let until = renewal.endorsement.valid_until;
        output::note(format_args!("{source}, valid until UNIX time {until}"));
        output::line(self.out.display())
    }

    fn evidence(&self) -> Outcome<Evidence> {
        let mut evidence = match (self.tee, &self.evidence) {
            (Some(tee), Some(path)) => super::read_evidence(tee, path)?,
            _ => {
                let no_tee =
                    || Failure::usage("this machine has no TEE; give --tee and --evidence");
                tee::sample(&mut tee::detect()?.ok_or_else(no_tee)?)?
            }
        };
        if let Some(path) = &self.vek {
            evidence.collateral =
                Some(AmdCollateral::read_vek(path).map_err(Failure::usage)?.into());
        }
        Ok(evidence)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Request(_) | Error::Write(_) => Self::usage(error),
            Error::Status { .. } | Error::Answer(_) | Error::Rejected(_) => Self::no(error),
            Error::Unavailable { .. } => Self::unavailable(error),
        }
    }
}
