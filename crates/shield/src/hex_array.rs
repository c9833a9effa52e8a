//! Serde form of 32 bytes: hexadecimal in text files, raw on the wire.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

pub fn serialize<S: Serializer>(bytes: &[u8; 32], to: S) -> Result<S::Ok, S::Error> {
    if to.is_human_readable() {
        to.serialize_str(&Zeroizing::new(hex::encode(bytes)))
    } else {
        bytes.serialize(to)
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<[u8; 32], D::Error> {
    if !from.is_human_readable() {
        return Deserialize::deserialize(from);
    }
    let (text, mut bytes) = (Zeroizing::new(String::deserialize(from)?), [0; 32]);
    // The decoder's own error would quote a character of what may be a secret.
    hex::decode_to_slice(text.trim(), &mut bytes)
        .map_err(|_| D::Error::custom("expected 64 hexadecimal digits"))?;
    Ok(bytes)
}
