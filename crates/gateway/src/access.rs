//! What a connection must pass before it is served.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};
use zeroize::Zeroizing;

use crate::Error;

const PASSWORD_BYTES_MAX: usize = 1 << 10;
const PEM_BYTES_MAX: usize = 64 << 10;

/// The gateway's protection. The default is none, which will do only on this machine.
#[derive(Default)]
pub struct Access {
    /// What clients must give to `AUTH` or `HELLO`.
    pub password: Option<Password>,
    /// Makes every connection use TLS.
    pub tls: Option<Tls>,
}

/// Only its digest is kept, so that a comparison's time shows not even its length.
pub struct Password(Digest);

impl Password {
    /// Reads a file that holds the password, perhaps followed by a line ending.
    pub fn load(path: &Path) -> Result<Self, Error> {
        match read(path, PASSWORD_BYTES_MAX)?.trim_ascii_end() {
            [] => Err(Error::file(path, "the password is empty")),
            password => Ok(Self(digest(&SHA256, password))),
        }
    }

    pub(crate) fn is(&self, guess: &[u8]) -> bool {
        digest(&SHA256, guess).as_ref().ct_eq(self.0.as_ref()).into()
    }
}

/// A certificate chain with its key.
#[derive(Clone)]
pub struct Tls(pub(crate) TlsAcceptor);

impl Tls {
    /// Reads both from PEM files.
    pub fn load(certificate: &Path, key: &Path) -> Result<Self, Error> {
        let chain = CertificateDer::pem_slice_iter(&read(certificate, PEM_BYTES_MAX)?)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|chain| !chain.is_empty())
            .ok_or_else(|| Error::file(certificate, "expected a certificate in PEM form"))?;
        // The parser's own error could quote a part of the key.
        let secret = PrivateKeyDer::from_pem_slice(&read(key, PEM_BYTES_MAX)?)
            .map_err(|_| Error::file(key, "expected a private key in PEM form"))?;
        #[expect(deprecated, reason = "the links to the cluster are not post-quantum either")]
        let provider = Arc::new(crypto::ring::default_provider());
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
            .map_err(|why| Error::file(key, format!("it does not fit the certificate: {why}")))?;
        Ok(Self(Arc::new(config).into()))
    }
}

fn read(path: &Path, bytes_max: usize) -> Result<Zeroizing<Vec<u8>>, Error> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(bytes_max + 1));
    File::open(path)
        .and_then(|file| file.take(bytes_max as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::file(path, error))?;
    if bytes.len() > bytes_max {
        return Err(Error::file(path, format!("it is over the limit of {} KiB", bytes_max >> 10)));
    }
    Ok(bytes)
}
