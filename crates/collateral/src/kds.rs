//! The API of AMD's Key Distribution Service (publications 57230 and 58369).

use recipe_attest::{AmdCollateral, AmdTcb, Product};

use crate::{Error, Service};

/// The certificate of the key that one chip has at one TCB version.
pub fn vcek(service: &Service, chip_id: &[u8; 64], version: AmdTcb) -> Result<Vec<u8>, Error> {
    let AmdTcb { product, fmc, bootloader, tee, snp, microcode } = version;
    let (chip_id, fmc) = match product {
        Product::Turin => (hex::encode(&chip_id[..8]), format!("fmcSPL={fmc}&")),
        Product::Milan | Product::Genoa => (hex::encode(chip_id), String::new()),
    };
    let levels = format!("{fmc}blSPL={bootloader}&teeSPL={tee}&snpSPL={snp}&ucodeSPL={microcode}");
    Ok(service.get(&format!("/vcek/v1/{product}/{chip_id}?{levels}"))?.der())
}

/// Adds the chain and revocation list to `vek`, whose `kind` is `vcek` or `vlek`.
pub fn complete(
    service: &Service,
    product: Product,
    kind: &str,
    vek: Vec<u8>,
) -> Result<AmdCollateral, Error> {
    let get = |what| service.get(&format!("/{kind}/v1/{product}/{what}"));
    let chain = get("cert_chain")?;
    let blocks = pem::parse_many(&chain.body).map_err(|_| chain.unexpected())?;
    let blocks = <[_; 2]>::try_from(blocks).map_err(|_| chain.unexpected())?;
    let [ask, ark] = blocks.map(pem::Pem::into_contents);
    let crl = match get("crl") {
        // A cache may keep certificates only. The policy decides whether that will do.
        Err(Error::Status { status: 404, .. }) => None,
        answer => Some(answer?.der()),
    };
    Ok(AmdCollateral { vek, ask, ark, crl })
}
