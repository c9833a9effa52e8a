use std::path::Path;

use recipe_shield::{Signed, VerifyKey};
use recipe_trust::{Certificate, Commitment, Grant, Passport, Proven, Receipt, Refusal};
use recipe_wire::kv::{Command, Condition, Item};
use recipe_wire::{KEY_BYTES_MAX, VALUE_BYTES_MAX};
use serde::{Deserialize, Serialize};

use crate::document::{self, Document, Version};
use crate::{ConfigError, Problem};

/// A put, and a replica's signed word on what came of it.
pub struct ReceiptFile {
    /// The key that was set.
    pub key: Vec<u8>,
    /// What it was set to.
    pub value: Vec<u8>,
    /// What had to hold of it.
    pub condition: Condition,
    /// The signatures.
    pub receipt: Receipt,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layout {
    version: Version,
    key: String,
    value: String,
    condition: String,
    grant: Signed<Grant>,
    certificate: Signed<Certificate>,
    commitment: Signed<Commitment>,
}

impl Document for Layout {
    const HEADER: &'static str =
        "# For \"recipe receipt verify\". The key and value are in hexadecimal, not encrypted.";
    /// The longest value, as hexadecimal in UTF-16, and room for the rest.
    const BYTES_MAX: usize = 4 * VALUE_BYTES_MAX + (1 << 20);
}

impl ReceiptFile {
    /// Reads the file, which proves nothing until it is verified.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let path = path.as_ref();
        Self::from_layout(document::read(path)?).map_err(|text| Problem::Content(text).at(path))
    }

    /// Checks that a new file could be written at `path`, and leaves none.
    pub fn rehearse(path: impl AsRef<Path>) -> Result<(), ConfigError> {
        document::rehearse(path.as_ref())
    }

    /// Writes a new file.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<(), ConfigError> {
        let Receipt { passport: Passport { grant, certificate }, commitment } =
            self.receipt.clone();
        let condition = match self.condition {
            Condition::Always => "none".to_owned(),
            Condition::Absent => "absent".to_owned(),
            Condition::Version(version) => format!("version {version}"),
        };
        let (key, value) = (hex::encode(&self.key), hex::encode(&self.value));
        let layout =
            Layout { version: Version, key, value, condition, grant, certificate, commitment };
        document::create(path.as_ref(), &layout)
    }

    /// Checks that a cluster of `owner` committed this put. Its reply may still be a refusal.
    pub fn verify(&self, owner: VerifyKey) -> Result<Proven, Refusal> {
        let mut command = Vec::new();
        Command::Put { key: &self.key, value: &self.value, condition: self.condition }
            .encode(&mut command);
        self.receipt.verify(owner, &command)
    }

    fn from_layout(layout: Layout) -> Result<Self, String> {
        let Layout { key, value, condition, grant, certificate, commitment, .. } = layout;
        Ok(Self {
            key: unhex("key", &key, KEY_BYTES_MAX)?,
            value: unhex("value", &value, VALUE_BYTES_MAX)?,
            condition: parse_condition(condition.trim())
                .ok_or(r#"`condition` must be "none", "absent" or "version N""#)?,
            receipt: Receipt { passport: Passport { grant, certificate }, commitment },
        })
    }
}

/// The decoder's own error would quote a part of the text.
fn unhex(name: &str, text: &str, bytes_max: usize) -> Result<Vec<u8>, String> {
    (hex::decode(text.trim()).ok().filter(|bytes| bytes.len() <= bytes_max))
        .ok_or_else(|| format!("`{name}` must be at most {bytes_max} pairs of hexadecimal digits"))
}

fn parse_condition(text: &str) -> Option<Condition> {
    match text {
        "none" => Some(Condition::Always),
        "absent" => Some(Condition::Absent),
        _ => text.strip_prefix("version ")?.parse().ok().map(Condition::Version),
    }
}
