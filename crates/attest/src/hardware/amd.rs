//! SEV-SNP reports. The root (ARK) signs the ASK, which signs the VCEK or VLEK, which signs reports.

mod report;

use ring::signature::{ECDSA_P384_SHA384_FIXED, RSA_PSS_2048_8192_SHA384, UnparsedPublicKey};
use x509_cert::der::Decode;
use x509_cert::der::asn1::ObjectIdentifier;

use self::report::{Report, Signer};
use super::roots::{self, Root};
use super::validity::Validity;
use super::x509::{Certificate, Crl, Signed};
use super::{Origin, ensure};
use crate::{AmdCollateral, AmdTcb, Claims, Endorsement, Product, Rejection, Tcb, When};

// The extensions of AMD's VCEK and VLEK certificate specifications.
const PATCH_LEVELS: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.3704.1.3");
const CHIP_ID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.3704.1.4");
const CLOUD_ID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.3704.1.5");

pub fn claims(report: &[u8]) -> Result<Claims, Rejection> {
    Ok(Report::parse(report)?.claims())
}

pub fn origin(report: &[u8]) -> Result<Origin, Rejection> {
    let report = Report::parse(report)?;
    let chip_id = match report.signer()? {
        Signer::Chip(id) => Some(id),
        Signer::Cloud => None,
    };
    Ok(Origin::Amd { product: report.product(), chip_id, tcb: report.reported_tcb() })
}

pub fn endorsement(
    report: &[u8],
    collateral: &AmdCollateral,
    when: When,
) -> Result<Endorsement, Rejection> {
    let report = Report::parse(report)?;
    let Some(Root::Amd(product)) = roots::identify(&collateral.ark) else {
        return Err(Rejection::Root);
    };
    let (vek, validity) = verify_chain(collateral)?;
    validity.moment(when)?;
    let key = UnparsedPublicKey::new(&ECDSA_P384_SHA384_FIXED, vek.public_key());
    let is_signed = key.verify(report.signed(), &report.signature()?).is_ok();
    ensure(is_signed, "the report's signature is invalid")?;
    ensure(certifies(&vek, report.signer()?), "the certificate is not of the report's signer")?;
    // The key is derived from the TCB version, so old firmware cannot sign for a newer one.
    let is_certified =
        certified_tcb(&vek, product) == Some(AmdTcb::decode(product, report.reported_tcb()));
    ensure(is_certified, "the certificate is for another TCB version than the report")?;

    let version = AmdTcb::decode(product, report.lowest_tcb());
    let tcb = Tcb::Amd { version, crl_checked: collateral.crl.is_some() };
    Ok(Endorsement { tcb, valid_until: validity.until })
}

/// Returns the leaf, and when the whole chain is valid.
fn verify_chain(collateral: &AmdCollateral) -> Result<(Certificate<'_>, Validity), Rejection> {
    let ark = Certificate::parse(&collateral.ark)?;
    let ask = Certificate::parse(&collateral.ask)?;
    let vek = Certificate::parse(&collateral.vek)?;
    ensure(signs(&ark, &ask.signed), "the root's signature on the ASK is invalid")?;
    ensure(signs(&ask, &vek.signed), "the ASK's signature on the VCEK or VLEK is invalid")?;
    let crl = collateral.crl.as_deref().map(Crl::parse).transpose()?;
    if let Some(crl) = &crl {
        ensure(signs(&ark, &crl.signed), "the revocation list's signature is invalid")?;
        // Every leaf has serial number 0: AMD retires one by raising the TCB version.
        ensure(!crl.revokes(&ask), "the ASK is revoked")?;
    }
    let dates = [&ark, &ask, &vek].map(Certificate::validity);
    Ok((vek, Validity::of_all(dates.into_iter().chain(crl.as_ref().map(Crl::validity)))))
}

fn signs(issuer: &Certificate, signed: &Signed) -> bool {
    let key = UnparsedPublicKey::new(&RSA_PSS_2048_8192_SHA384, issuer.public_key());
    key.verify(signed.message, signed.signature).is_ok()
}

fn certifies(vek: &Certificate, signer: Signer) -> bool {
    match signer {
        // A host may mask the id with zeros. Turin's certificates hold its first eight bytes.
        Signer::Chip(id) => {
            vek.extension(CHIP_ID).is_some_and(|own| id == [0; 64] || id.starts_with(own))
        }
        Signer::Cloud => vek.extension(CLOUD_ID).is_some(),
    }
}

fn certified_tcb(vek: &Certificate, product: Product) -> Option<AmdTcb> {
    let level = |arc| u8::from_der(vek.extension(PATCH_LEVELS.push_arc(arc).ok()?)?).ok();
    Some(AmdTcb {
        product,
        fmc: if product == Product::Turin { level(9)? } else { 0 },
        bootloader: level(1)?,
        tee: level(2)?,
        snp: level(3)?,
        microcode: level(8)?,
    })
}
