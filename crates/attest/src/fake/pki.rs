//! Keys, certificates and revocation lists, spelt out in DER.

use std::time::Duration;

use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, EcdsaSigningAlgorithm, KeyPair, RsaKeyPair};
use x509_cert::der::Encode;
use x509_cert::der::asn1::{ObjectIdentifier, UintRef, UtcTime};

use super::{EXPIRES, ISSUED};

const CERTIFICATES_EXPIRE: u64 = ISSUED + 7 * 365 * 86_400;

pub enum Key {
    P256(EcdsaKeyPair),
    P384(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl Key {
    pub fn p256() -> Self {
        Self::P256(generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING))
    }

    pub fn p256_from(pkcs8: &[u8]) -> Self {
        let algorithm = &signature::ECDSA_P256_SHA256_FIXED_SIGNING;
        Self::P256(EcdsaKeyPair::from_pkcs8(algorithm, pkcs8, &SystemRandom::new()).unwrap())
    }

    pub fn p384() -> Self {
        Self::P384(generate(&signature::ECDSA_P384_SHA384_FIXED_SIGNING))
    }

    pub fn rsa(pkcs8: &[u8]) -> Self {
        Self::Rsa(RsaKeyPair::from_pkcs8(pkcs8).unwrap())
    }

    pub fn public(&self) -> &[u8] {
        match self {
            Self::P256(key) | Self::P384(key) => key.public_key().as_ref(),
            Self::Rsa(key) => key.public_key().as_ref(),
        }
    }

    /// ECDSA's `r ‖ s`, or RSA-PSS with SHA-384.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let random = SystemRandom::new();
        match self {
            Self::P256(key) | Self::P384(key) => {
                key.sign(&random, message).unwrap().as_ref().into()
            }
            Self::Rsa(key) => {
                let mut signed = vec![0; key.public().modulus_len()];
                key.sign(&signature::RSA_PSS_SHA384, &random, message, &mut signed).unwrap();
                signed
            }
        }
    }

    fn info(&self) -> Vec<u8> {
        let algorithm = match self {
            Self::P256(_) => [oid("1.2.840.10045.2.1"), oid("1.2.840.10045.3.1.7")],
            Self::P384(_) => [oid("1.2.840.10045.2.1"), oid("1.3.132.0.34")],
            Self::Rsa(_) => [oid("1.2.840.113549.1.1.1"), tagged(0x05, &[])],
        };
        sequence(&[sequence(&algorithm), bits(self.public())])
    }

    fn algorithm(&self) -> Vec<u8> {
        let is_rsa = matches!(self, Self::Rsa(_));
        sequence(&[oid(if is_rsa { "1.2.840.113549.1.1.10" } else { "1.2.840.10045.4.3.2" })])
    }

    fn seal(&self, fields: &[Vec<u8>]) -> Vec<u8> {
        let message = sequence(fields);
        let mut signature = self.sign(&message);
        if let Self::P256(_) = self {
            signature = sequence(&[integer(&signature[..32]), integer(&signature[32..])]);
        }
        sequence(&[message, self.algorithm(), bits(&signature)])
    }
}

/// The subject of a certificate.
pub struct Holder {
    pub name: &'static str,
    pub serial: u8,
    pub key: Key,
}

impl Holder {
    pub fn certify_authority(&self, subject: &Self) -> Vec<u8> {
        self.certify(subject, &[extension("2.5.29.19", &sequence(&[tagged(0x01, &[0xff])]))])
    }

    pub fn certify(&self, subject: &Self, extensions: &[Vec<u8>]) -> Vec<u8> {
        self.key.seal(&[
            tagged(0xa0, &integer(&[2])),
            integer(&[subject.serial]),
            self.key.algorithm(),
            self.distinguished_name(),
            sequence(&[time(ISSUED), time(CERTIFICATES_EXPIRE)]),
            subject.distinguished_name(),
            subject.key.info(),
            tagged(0xa3, &sequence(extensions)),
        ])
    }

    pub fn revocation_list(&self, revoked: Option<&Self>) -> Vec<u8> {
        let entry = |holder: &Self| sequence(&[integer(&[holder.serial]), time(ISSUED)]);
        self.key.seal(&[
            integer(&[1]),
            self.key.algorithm(),
            self.distinguished_name(),
            time(ISSUED),
            time(EXPIRES),
            revoked.map(|holder| sequence(&[entry(holder)])).unwrap_or_default(),
            tagged(0xa0, &sequence(&[extension("2.5.29.20", &integer(&[1]))])),
        ])
    }

    fn distinguished_name(&self) -> Vec<u8> {
        sequence(&[tagged(0x31, &sequence(&[oid("2.5.4.3"), tagged(0x0c, self.name.as_bytes())]))])
    }
}

fn generate(algorithm: &'static EcdsaSigningAlgorithm) -> EcdsaKeyPair {
    let random = SystemRandom::new();
    let pkcs8 = EcdsaKeyPair::generate_pkcs8(algorithm, &random).unwrap();
    EcdsaKeyPair::from_pkcs8(algorithm, pkcs8.as_ref(), &random).unwrap()
}

pub fn tagged(tag: u8, value: &[u8]) -> Vec<u8> {
    let length = x509_cert::der::Length::try_from(value.len()).unwrap().to_der().unwrap();
    [&[tag], &length[..], value].concat()
}

pub fn sequence(items: &[Vec<u8>]) -> Vec<u8> {
    tagged(0x30, &items.concat())
}

pub fn octets(value: &[u8]) -> Vec<u8> {
    tagged(0x04, value)
}

pub fn integer(big_endian: &[u8]) -> Vec<u8> {
    UintRef::new(big_endian).unwrap().to_der().unwrap()
}

pub fn oid(dotted: &str) -> Vec<u8> {
    ObjectIdentifier::new_unwrap(dotted).to_der().unwrap()
}

pub fn extension(id: &str, value: &[u8]) -> Vec<u8> {
    sequence(&[oid(id), octets(value)])
}

fn bits(value: &[u8]) -> Vec<u8> {
    tagged(0x03, &[&[0], value].concat())
}

fn time(unix: u64) -> Vec<u8> {
    UtcTime::from_unix_duration(Duration::from_secs(unix)).unwrap().to_der().unwrap()
}
