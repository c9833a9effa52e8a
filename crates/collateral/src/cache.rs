//! Keeping one machine's collateral on disk and fresh.

use std::path::Path;

use recipe_attest::{AmdTcb, Collateral, Endorsement, Evidence, Origin, Product, Rejection, When};

use crate::{Error, Service, kds, pccs};

/// Renewing this early leaves a week to ride out a service that is down.
const RENEWAL_MARGIN_SECONDS: u64 = 7 * 86_400;

/// Whose collateral is wanted.
pub struct Request {
    /// Any evidence from the machine. For a VLEK it must carry that certificate, which only the
    /// cloud has.
    pub evidence: Evidence,
    /// For SEV-SNP reports that do not name theirs.
    pub product: Option<Product>,
    /// The UNIX time.
    pub now: u64,
    /// Asks the service even if the stored collateral is fresh.
    pub refresh: bool,
}

/// The collateral that is on disk after a renewal.
#[derive(Debug)]
pub struct Renewal {
    /// Where it came from.
    pub source: Source,
    /// What it says of the machine.
    pub endorsement: Endorsement,
}

/// Where collateral came from.
#[derive(Debug)]
pub enum Source {
    /// It was fetched.
    Service,
    /// What was stored is fresh.
    Cache,
    /// What was stored is still valid, and fetching failed.
    Fallback(Error),
}

impl Request {
    /// Makes `path` hold valid collateral. What is there is replaced only by what verifies.
    pub fn renew(&self, service: &Service, path: &Path) -> Result<Renewal, Error> {
        let stored = Collateral::read(self.evidence.tee, path).ok();
        let stored = stored.and_then(|collateral| self.check(collateral).ok());
        let is_fresh = |stored: &Endorsement| {
            !self.refresh && stored.valid_until.saturating_sub(self.now) > RENEWAL_MARGIN_SECONDS
        };
        let (source, endorsement) = match stored {
            Some(stored) if is_fresh(&stored) => (Source::Cache, stored),
            _ => match (self.replace(service, path), stored) {
                (Err(error @ Error::Unavailable { .. }), Some(stored)) => {
                    (Source::Fallback(error), stored)
                }
                (fetched, _) => (Source::Service, fetched?),
            },
        };
        Ok(Renewal { source, endorsement })
    }

    fn replace(&self, service: &Service, path: &Path) -> Result<Endorsement, Error> {
        let collateral = self.fetch(service)?;
        let endorsement = self.check(collateral.clone())?;
        collateral.write(path).map_err(Error::Write)?;
        Ok(endorsement)
    }

    fn check(&self, collateral: Collateral) -> Result<Endorsement, Rejection> {
        let evidence = Evidence { collateral: Some(collateral), ..self.evidence.clone() };
        evidence.endorsement(When::At(self.now))
    }

    fn fetch(&self, service: &Service) -> Result<Collateral, Error> {
        let (product, chip_id, tcb) = match self.evidence.origin()? {
            Origin::Intel { fmspc, ca } => {
                return Ok(pccs::fetch(service, self.evidence.tee, fmspc, ca)?.into());
            }
            Origin::Amd { product, chip_id, tcb } => (product.or(self.product), chip_id, tcb),
        };
        let product = product
            .ok_or(Error::Request("the report does not name its product; give --product"))?;
        let vek = match (chip_id.filter(|id| *id != [0; 64]), &self.evidence.collateral) {
            (Some(id), _) => kds::vcek(service, &id, AmdTcb::decode(product, tcb))?,
            (None, Some(Collateral::Amd(supplied))) => supplied.vek.clone(),
            (None, _) => {
                return Err(Error::Request(
                    "the report names no chip, so only its cloud has the certificate; give --vek",
                ));
            }
        };
        let kind = if chip_id.is_some() { "vcek" } else { "vlek" };
        Ok(kds::complete(service, product, kind, vek)?.into())
    }
}
