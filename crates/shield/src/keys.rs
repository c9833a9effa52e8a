//! Long-term keys, and statements signed with them.

use std::marker::PhantomData;

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use x25519_dalek::{PublicKey, StaticSecret};

use crate::{Forged, Secret, hex_array};

/// The public half of a party's Ed25519 key, which checks its statements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct VerifyKey(#[serde(with = "hex_array")] [u8; 32]);

/// The public half of a party's X25519 key, which a handshake proves it to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LinkKey(#[serde(with = "hex_array")] pub(crate) [u8; 32]);

/// A party's signing key and link key, both derived from one seed.
#[derive(Clone)]
pub struct Keys {
    signing: SigningKey,
    pub(crate) link: Secret,
    link_key: LinkKey,
}

impl Keys {
    /// Derives the keys.
    pub fn new(seed: &Secret) -> Self {
        let signing = SigningKey::from_bytes(&seed.derive("recipe signing key", 0).0);
        let link = seed.derive("recipe link key", 0);
        let link_key = LinkKey(PublicKey::from(&StaticSecret::from(link.0)).to_bytes());
        Self { signing, link, link_key }
    }

    /// The key that checks this party's statements.
    pub fn verify_key(&self) -> VerifyKey {
        VerifyKey(self.signing.verifying_key().to_bytes())
    }

    /// The key that this party's links show to their other end.
    pub fn link_key(&self) -> LinkKey {
        self.link_key
    }

    /// Signs `statement`, so that anyone with [`Keys::verify_key`] can check it.
    pub fn sign<T: Statement>(&self, statement: &T) -> Signed<T> {
        let body = recipe_wire::encode(statement);
        let signature = self.signing.sign(&signed_text::<T>(&body));
        Signed { bytes: [&signature.to_bytes()[..], &body].concat(), statement: PhantomData }
    }
}

/// Something that can be signed.
pub trait Statement: Serialize + DeserializeOwned {
    /// Names the type and its version, so that no statement passes for one of another kind.
    const PURPOSE: &'static str;
}

/// A signature and its statement, which can be read only by verifying it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signed<T> {
    bytes: Vec<u8>,
    statement: PhantomData<T>,
}

impl<T: Statement> Signed<T> {
    /// Returns the statement if `signer` signed it.
    pub fn verify(&self, signer: &VerifyKey) -> Result<T, Forged> {
        let (signature, body) = self.bytes.split_first_chunk().ok_or(Forged)?;
        VerifyingKey::from_bytes(&signer.0)
            .and_then(|key| {
                key.verify_strict(&signed_text::<T>(body), &Signature::from_bytes(signature))
            })
            .map_err(|_| Forged)?;
        recipe_wire::decode(body).map_err(|_| Forged)
    }
}

fn signed_text<T: Statement>(body: &[u8]) -> Vec<u8> {
    [T::PURPOSE.as_bytes(), &[0], body].concat()
}

impl<T> Serialize for Signed<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            to.serialize_str(&hex::encode(&self.bytes))
        } else {
            self.bytes.serialize(to)
        }
    }
}

impl<'de, T> Deserialize<'de> for Signed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let bytes = if from.is_human_readable() {
            hex::decode(String::deserialize(from)?.trim()).map_err(D::Error::custom)?
        } else {
            Vec::deserialize(from)?
        };
        Ok(Self { bytes, statement: PhantomData })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Entropy;

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Paid(u64);
    impl Statement for Paid {
        const PURPOSE: &'static str = "paid";
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Owed(u64);
    impl Statement for Owed {
        const PURPOSE: &'static str = "owed";
    }

    fn keys(seed: u64) -> Keys {
        Keys::new(&Entropy::from_seed(seed).secret())
    }

    #[test]
    fn third_party_accepts_a_statement_only_from_its_signer() {
        let signed = keys(1).sign(&Paid(7));
        assert_eq!(signed.verify(&keys(1).verify_key()), Ok(Paid(7)));
        assert_eq!(signed.verify(&keys(2).verify_key()), Err(Forged));
    }

    #[test]
    fn any_altered_byte_is_refused() {
        let signed = keys(1).sign(&Paid(7));
        for position in 0..signed.bytes.len() {
            let mut altered = signed.clone();
            altered.bytes[position] ^= 1;
            assert_eq!(altered.verify(&keys(1).verify_key()), Err(Forged));
        }
    }

    #[test]
    fn statement_does_not_pass_for_another_kind() {
        let retyped: Signed<Owed> =
            Signed { bytes: keys(1).sign(&Paid(7)).bytes, statement: PhantomData };
        assert_eq!(retyped.verify(&keys(1).verify_key()), Err(Forged));
    }
}
