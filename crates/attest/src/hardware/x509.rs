//! Certificates and revocation lists, with the bytes that their signatures cover.

use x509_cert::crl::CertificateList;
use x509_cert::der::asn1::{AnyRef, ObjectIdentifier};
use x509_cert::der::{self, Decode, Reader, SliceReader};
use x509_cert::time::Time;

use super::validity::Validity;
use super::{ensure, invalid};
use crate::Rejection;

/// A message as it arrived, since encoding it again might not give the bytes that were signed.
pub struct Signed<'a> {
    pub message: &'a [u8],
    pub signature: &'a [u8],
}

impl<'a> Signed<'a> {
    fn split(der: &'a [u8]) -> der::Result<Self> {
        let mut reader = SliceReader::new(AnyRef::from_der(der)?.value())?;
        let (message, _algorithm) = (reader.tlv_bytes()?, reader.tlv_bytes()?);
        let signature = der::asn1::BitStringRef::decode(&mut reader)?;
        Ok(Self { message, signature: signature.as_bytes().unwrap_or_default() })
    }
}

pub struct Certificate<'a> {
    pub signed: Signed<'a>,
    fields: x509_cert::Certificate,
}

impl<'a> Certificate<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, Rejection> {
        let malformed = |error| invalid(format_args!("a certificate is malformed: {error}"));
        let fields = x509_cert::Certificate::from_der(der).map_err(malformed)?;
        let agree = fields.signature_algorithm() == fields.tbs_certificate().signature();
        ensure(agree, "a certificate names two signature algorithms")?;
        Ok(Self { signed: Signed::split(der).map_err(malformed)?, fields })
    }

    pub fn public_key(&self) -> &[u8] {
        self.fields.tbs_certificate().subject_public_key_info().subject_public_key.raw_bytes()
    }

    pub fn extension(&self, id: ObjectIdentifier) -> Option<&[u8]> {
        let mut extensions = self.fields.tbs_certificate().extensions()?.iter();
        Some(extensions.find(|extension| extension.extn_id == id)?.extn_value.as_bytes())
    }

    pub fn validity(&self) -> Validity {
        let dates = self.fields.tbs_certificate().validity();
        Validity { from: unix(dates.not_before), until: unix(dates.not_after) }
    }
}

pub struct Crl<'a> {
    pub signed: Signed<'a>,
    fields: CertificateList,
}

impl<'a> Crl<'a> {
    pub fn parse(der: &'a [u8]) -> Result<Self, Rejection> {
        let malformed = |error| invalid(format_args!("a revocation list is malformed: {error}"));
        let fields = CertificateList::from_der(der).map_err(malformed)?;
        Ok(Self { signed: Signed::split(der).map_err(malformed)?, fields })
    }

    pub fn revokes(&self, certificate: &Certificate) -> bool {
        let serial = certificate.fields.tbs_certificate().serial_number();
        let mut revoked = self.fields.tbs_cert_list.revoked_certificates.iter().flatten();
        revoked.any(|entry| entry.serial_number == *serial)
    }

    pub fn validity(&self) -> Validity {
        let list = &self.fields.tbs_cert_list;
        Validity { from: unix(list.this_update), until: list.next_update.map_or(u64::MAX, unix) }
    }
}

fn unix(time: Time) -> u64 {
    time.to_unix_duration().as_secs()
}
